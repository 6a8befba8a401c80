# Any Linux image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
# numba keeps a kernel for the processor that it was compiled for. These suit every one of the architecture.
ENV NUMBA_CPU_NAME=generic \
    PATH=/opt/corridor/bin:$PATH

FROM base AS dependencies
ENV PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements.txt ./
# pip and the build tools get an environment of their own, which stays behind.
RUN python3 -m venv /opt/tools \
    && python3 -m venv --without-pip /opt/corridor \
    && /opt/tools/bin/pip --python /opt/corridor/bin/python install --require-hashes -r requirements.txt
COPY requirements-dev.txt ./
# An older pip takes no hashes in constraints.
RUN sed -e '/--hash/d' -e 's/ \\$//' requirements-dev.txt >versions.txt \
    && /opt/tools/bin/pip install --constraint versions.txt hatchling

FROM dependencies AS build
COPY pyproject.toml README.md corridor.py ./
COPY app app
COPY filters filters
COPY clients clients
RUN /opt/tools/bin/hatchling build --target wheel \
    && /opt/tools/bin/pip --python /opt/corridor/bin/python install --no-deps dist/*.whl
# From here on, imports must find the installed package and not its source.
WORKDIR /
COPY docker/kernels.jsonl docker/smoothers.jsonl docker/shipped_kernels.py /tmp/
RUN python -m app.sessions.compiler </tmp/kernels.jsonl \
    && python -m app.sessions.compiler --smoothing </tmp/smoothers.jsonl \
    && install -m 644 /tmp/shipped_kernels.py /opt/corridor/lib/python3*/site-packages/ \
    && chmod -R a+rX /opt/corridor

FROM base
LABEL org.opencontainers.image.title="Corridor" \
      org.opencontainers.image.description="Real-time estimation with guaranteed bounds"
COPY --from=build /opt/corridor /opt/corridor
RUN echo 'corridor:x:10001:0::/data:/sbin/nologin' >>/etc/passwd \
    && install -d -o 10001 -g 0 -m 770 /data
# /dev/shm is writable also under a read-only root.
ENV CORRIDOR_HOST=0.0.0.0 \
    CORRIDOR_PORT=8000 \
    CORRIDOR_DATA=/data \
    CORRIDOR_COMPILE_ON_DEMAND=true \
    MPLCONFIGDIR=/dev/shm/matplotlib \
    NUMBA_CACHE_DIR=/dev/shm/kernels \
    NUMBA_CACHE_LOCATOR_CLASSES=shipped_kernels.Locator \
    PYTHONUNBUFFERED=1
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['CORRIDOR_PORT']), 4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["corridor"]
CMD ["serve"]
