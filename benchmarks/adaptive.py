"""How wide the bounds of each adaptive method are, and how often they hold the truth."""

from benchmarks.papers.report import table
from tests.filters.adaptive.coverage import CASES, STEPS, constant, measure, rounded, two_valued

MOVING_METHODS = ("confidence", "residual", "residual-minimax")


def main():
    rows = []
    for name, (signal, errors) in CASES.items():
        methods = (*MOVING_METHODS, "halving") if signal is constant else MOVING_METHODS
        for method in ["confidence"] if errors in (two_valued, rounded) else methods:
            width, held = measure(method, signal, errors, runs=500)
            rows.append(
                [name, f"`{method}`", f"{width:.3f}", f"{held.mean():.1%}", f"{held.all(axis=(1, 2)).mean():.1%}"]
            )
    header = ["case", "method", "width", "steps held", "runs held throughout"]
    table(f"500 runs of {STEPS} steps, with an error bound of 1", header, rows)


if __name__ == "__main__":
    main()
