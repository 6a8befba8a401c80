"""The bounds do not depend on which kernels BLAS and NumPy choose for a processor."""

import pickle
import platform
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from filters import create_filter
from filters.guaranteed import algebra
from filters.guaranteed.lp.svd import dots, singular_rows
from tests.filters.guaranteed.bounded_systems import dense, random_system
from tests.servers import ROOT, environment


def digests(path):
    """Each run must also hold its truth."""
    found = []
    for config, states, ys in pickle.loads(Path(path).read_bytes()):
        f = create_filter(config)
        result = f.update_many(ys)
        assert (result.lower <= states).all() and (states <= result.upper).all() and not result.conflicts.any()
        found.append(zlib.crc32(result.lower.tobytes() + result.upper.tobytes() + f.forecast(30).upper.tobytes()))
    return found


def test_an_old_processor_gives_the_same_bits(tmp_path):
    """On runs that find a first box, reduce often, go flat, and double long intervals."""
    systems, runs = (random_system(107), random_system(129), dense(5, 1, 2, 0.0, seed=3, radius=0.8)), tmp_path / "runs"
    rng = np.random.default_rng(0)
    runs.write_bytes(pickle.dumps([(it.config() | {"prior": {}}, *it.simulate(150, rng)) for it in systems]))
    ours, script = digests(runs), f"from {__name__} import digests; print(digests({str(runs)!r}))"
    newer = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    oldest = "Nehalem" if platform.machine() == "x86_64" else "ARMV8"
    old = environment() | {"OPENBLAS_CORETYPE": oldest, "NPY_DISABLE_CPU_FEATURES": newer}
    theirs = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=old, capture_output=True, text=True)
    assert theirs.stdout.strip() == str(ours), theirs.stderr


def test_the_algebra_agrees_with_lapack():
    rng = np.random.default_rng(0)
    wide, square = rng.normal(size=(5, 19)) * np.logspace(0, -8, 5)[:, None], rng.normal(size=(6, 6))
    turns, extents, axes = singular_rows(wide)
    np.testing.assert_allclose(np.sort(extents)[::-1], np.linalg.svd(wide)[1], rtol=1e-6)
    np.testing.assert_allclose(dots(turns.T, axes.T), wide, atol=1e-14)
    np.testing.assert_allclose(algebra.inverse(square), np.linalg.inv(square), atol=1e-12)
    basis = algebra.orthonormal(wide)
    np.testing.assert_allclose(algebra.product(basis.T, basis), np.linalg.pinv(wide) @ wide, atol=1e-6)
    radius = np.abs(np.linalg.eigvals(np.abs(square))).max()
    assert algebra.spectral_radius(np.abs(square)) == pytest.approx(radius, rel=0.01)
