"""What the extended filter assumes where a configuration is silent, and the prior that it cannot do without."""

from dataclasses import replace

import numpy as np

from filters.errors import ConfigError
from filters.gaussian.blocks import Subsystem, split
from filters.model.problem import Problem
from filters.numerics import tape
from filters.numerics.resolution import undithered
from filters.rows import Array


def subsystem_of(problem: Problem) -> Subsystem:
    whole = split(problem, together=True)[0]
    prior, mean, cov = problem.prior, whole.x_mean.copy(), whole.x_cov.copy()
    curved = _curved_states(problem)
    for i in curved:  # a tangent needs a point; a state that has only bounds starts as if uniform between them
        if np.isinf(cov[i, i]) and np.isfinite(width := prior.upper[i] - prior.lower[i]):
            mean[i], cov[i, i] = prior.lower[i] + width / 2, width**2 / 12
    if missing := [problem.system.names[i] for i in curved if np.isinf(cov[i, i])]:
        cure = "say roughly where the state starts with prior.mean and prior.std, which may be wide"
        names = ", ".join(map(ascii, missing))
        raise ConfigError("prior", f"is needed for {names}, in which the expressions are not linear; {cure}")
    return replace(whole, x_mean=mean, x_cov=cov, bias=whole.bias + _shared_rounding(whole) * (not problem.kinematic))


def _shared_rounding(whole: Subsystem) -> Array:
    """The limit of the rounding error that a stated resolution leaves in every reading alike: a bias, in effect."""
    noises = np.zeros(len(whole.C)) if whole.v_cov is None else np.nan_to_num(np.diag(whole.v_cov))
    limits = np.zeros(len(noises))
    for i in np.flatnonzero(whole.resolution**2 > 0):
        step = whole.resolution[i]
        limits[i] = step / 2 * np.sqrt(undithered(step, noises[i] + step**2 / 12) / undithered(step, 0.0))
    return limits


def _curved_states(problem: Problem) -> list[int]:
    curved: set[int] = set()
    if problem.measurement is not None:
        curved |= _curved(problem.measurement.tape.nodes, problem.n)
    if problem.system.transition is not None:
        curved |= _curved(problem.system.transition.nodes, problem.n + problem.q)
    return sorted(i for i in curved if i < problem.n)


def _curved(nodes: tape.Nodes, unknowns: int) -> set[int]:
    """Those of the first variables on which a slope along any of them depends. The later variables are known."""
    curved: set[int] = set()
    within: list[set[int]] = []  # the unknowns in each node
    for op, a, b, _, _ in nodes.tolist():
        if op < tape.ADD:
            within.append({a} if op == tape.VARIABLE and a < unknowns else set())
            continue
        within.append(within[a] | within[b])
        scaled = (op in (tape.MULTIPLY, tape.DIVIDE) and not within[b]) or (op == tape.MULTIPLY and not within[a])
        if not scaled and op not in (tape.ADD, tape.SUBTRACT, tape.NEGATE):
            curved |= within[-1]
    return curved
