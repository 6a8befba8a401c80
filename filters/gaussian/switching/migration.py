"""Carries over what release 1.0 had learned: the belief, the noise, the usual interval and the motion."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.gaussian import format_1
from filters.gaussian.switching.layout import FOLLOWER, STEADY, SwitchingPlan
from filters.gaussian.ud import U
from filters.rows import Array
from filters.snapshot import SavedMethod

_LADDER = 10 ** np.array([2.5, 1.1, 0.45, -0.1, -0.7, -1.4, -2.2, -3.2, -4.5, -6.5])  # its members' ratios, for a level
_CANDIDATE, _FOLLOWER = range(2)  # after its members
_ROUNDED = 0.1  # the share of repeats from which its smallest change counts as the resolution


def from_format_1(saved: SavedMethod, plan: SwitchingPlan, state: dict[str, NDArray[Any]]) -> None:
    blocks, channels, accounts, n = state["blocks"], state["channels"], state["accounts"], plan.shown
    old = format_1.read(saved, n, plan.m, len(blocks))
    members = len(_LADDER) if plan.renewing > 1 else 1
    responses = n if state["priors"].shape[1] > U + 2 * plan.n else 0
    channels["scalable"][blocks["weighing"] > old.blocks["weighing"]] = 0  # the prior has joined
    format_1.carry_fields(old.blocks, blocks)
    format_1.carry_fields(old.channels, channels)
    state["stand_ins"][:] = old.stand_ins[: plan.lags]
    channels["readings"] = np.where(np.isnan(old.channels["last"]), 0, channels["seen"] + 1)
    channels["least"] = channels["greatest"] = channels["last"] = np.nan_to_num(channels["last"])
    channels["scaled"], channels["anchored"] = channels["seen"] > 0, channels["learning"]
    channels["best"] = np.where(channels["learning"] > 0, np.inf, old.channels["learned"][..., 0])
    rounded = (old.channels["repeats"] > _ROUNDED) & np.isfinite(old.channels["quantum"])
    channels["resolution"] = np.where(rounded, old.channels["quantum"], 0.0)
    for b, (block, beliefs) in enumerate(zip(old.blocks, old.beliefs(U + 2 * n + responses, n), strict=True)):
        weights = block["weights"][:members]
        best = int(weights.argmax()) if block["intervals"] > 1 or not plan.continuous else block["typical"]
        state["beliefs"][b] = _with_slopes(beliefs[best], state["priors"][b])
        if block["weighing"]:
            state["priors"][b] = _with_slopes(beliefs[members + _CANDIDATE], state["priors"][b])
        elif plan.follows:
            state["beliefs"][b, FOLLOWER] = _with_slopes(beliefs[members + _FOLLOWER], state["priors"][b])
        accounts["noise"][b] = old.channels["learned"][b, :, best, None]
        accounts["dof"][b] = old.channels["dof"][b, :, None]
        state["histories"]["motions"][b] = blocks["habits"][b] = _motions(plan, weights)
        state["histories"]["likeliest"][b] = blocks["habits"][b].argmax()


def _motions(plan: SwitchingPlan, weights: Array) -> Array:
    """Each member's weight goes to the nearest steady motion."""
    motions = np.zeros(len(plan.ratios))
    if plan.n == plan.shown:
        motions[: len(weights)] = weights[::-1]
    else:
        walks = plan.ratios[: plan.renewing][plan.kinds[: plan.renewing] == STEADY]
        np.add.at(motions, np.abs(np.log(_LADDER[:, None] / walks)).argmin(axis=1), weights)
    return motions


def _with_slopes(belief: Array, like: Array) -> Array:
    """In the shape of `like`. Any slopes are exactly 0."""
    n, wide, table = belief.shape[1], like.shape[1], np.zeros_like(like)
    table[U : U + wide] = np.eye(wide)
    table[:U, :n] = belief[:U]
    for part, rows in enumerate(belief[U:].reshape(-1, n, n)):
        table[U + part * wide : U + part * wide + n, :n] = rows
    return table
