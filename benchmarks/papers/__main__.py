"""Reruns the experiments of the five papers, prints the results beside the published ones and draws the figures."""

import argparse
import importlib
from pathlib import Path

PAPERS = ("constant_signal", "linear_systems", "fault_tolerant", "initial_covariance", "drifting_parameters")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("figures"), help="where to draw (default: figures)")
    parser.add_argument("--only", choices=PAPERS, action="append", help="rerun this paper alone")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.only or PAPERS:
        paper = importlib.import_module(f"benchmarks.papers.{name}")
        print(f"\n## {paper.__doc__.splitlines()[0]}", flush=True)
        paper.run(arguments.folder)


if __name__ == "__main__":
    main()
