"""`make bench`: each speed figure beside its peer. docs/reference/benchmarks.md lists the longer runs."""

from benchmarks import extended, gaussian_speed, guaranteed_speed, smoother
from benchmarks.service import growth, sensors, speed

for part in (gaussian_speed, extended, smoother, guaranteed_speed, speed, sensors, growth):
    part.main()
    print(flush=True)
