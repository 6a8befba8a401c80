"""The paper's experiment on drifting coefficients."""

import numpy as np
import pytest
import scipy.linalg

from tests.papers.drifting_parameters import (
    best_fixed_error,
    score,
    simulate,
    tortuosity_row,
    window_filter,
)


def published(x, y, first=150, k=30, step=20, c1=6, c2=1.5, c3=20):
    """The estimates by the paper's formulas, one by one."""

    def fit(n, length):
        return np.linalg.lstsq(x[max(n - length, 0) : n], y[max(n - length, 0) : n])[0]

    length, estimates = first, []
    for n in range(first + 1, len(y) + 1):
        estimates.append(fit(n, length))
        if (n - first) % k:
            continue
        path = np.array([fit(j, length) for j in range(n - k, n + 1)])
        gamma = (np.diff(path, axis=0) ** 2).sum() / ((path[-1] - path[0]) ** 2).sum()
        H = [3 * np.outer(x[j - length], x[j - length]) - np.outer(x[j], x[j]) for j in range(n - k, n)]
        roots = scipy.linalg.eigvalsh(sum(h @ h for h in H), sum(H) @ sum(H))
        if roots[-1] < c3 and gamma / roots.mean() > c1 and length + step <= 600:
            length += step
        elif roots[-1] < c3 and gamma / roots.mean() < c2 and length - step >= 30:
            length -= step
    return estimates


@pytest.mark.parametrize("variance", [1, 300, 1e5])
def test_tortuosity_follows_the_published_formulas(variance):
    _, x, y = simulate(0.99, variance, 1)[0]
    found = window_filter(method="tortuosity").update_many(y, x=x)
    np.testing.assert_allclose(found.estimate[150:], published(x, y), rtol=1e-7)


def test_its_constants_can_be_set():
    _, x, y = simulate(0.9, 100, 1)[0]
    constants = {"path_window": 12, "window_step": 7, "grow_above": 3, "shrink_below": 2, "hold_above": 0.8}
    found = window_filter(method="tortuosity", window=60, **constants).update_many(y, x=x)
    np.testing.assert_allclose(found.estimate[60:], published(x, y, 60, *constants.values()), rtol=1e-7)


def test_tortuosity_against_both_of_its_comparators():
    length, fixed, trend = np.array([tortuosity_row(simulate(0.99, D, 20)) for D in (0.1, 100, 1e3, 1e4)]).T
    assert (np.diff(length) > 0).all()
    assert fixed[0] > 5
    assert fixed.min() < 1
    assert trend[0] < 1 < 2 < trend[-1]


@pytest.mark.parametrize("variance", [0.1, 1, 10, 100, 300, 1000, 3000])
def test_auto_beats_the_best_fixed_window_and_its_bounds_hold(variance):
    runs = simulate(0.9, variance, 16)
    error, held = score(runs)
    assert error <= best_fixed_error(runs)
    assert held > 0.98
