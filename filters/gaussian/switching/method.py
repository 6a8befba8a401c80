"""The state of the switching model, and what it can tell of its latest step."""

from dataclasses import replace
from typing import Any

import numpy as np

from filters.gaussian.blocks import Subsystem, effects, split
from filters.gaussian.method import GaussianMethod
from filters.gaussian.plan import Faults, model_tables
from filters.gaussian.start import first_belief, first_channels
from filters.gaussian.switching import driver, migration, tuning
from filters.gaussian.switching.layout import (
    EVENTS,
    FOLLOWER,
    HISTORIES,
    LEAST_NOISE,
    TRENDING,
    Account,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import covariance_of
from filters.model.problem import Problem
from filters.numerics import records
from filters.rows import Array
from filters.snapshot import SavedMethod


class SwitchingMethod(GaussianMethod):
    """With `follows`, it reports Kalman's filter, which takes every reading, under the noise that it has learned.

    With `within_bounds`, a discrete model learns how much of its disturbance's bounds is really used.
    """

    name = "switching"
    recursion = driver.run
    _plan: SwitchingPlan

    def __init__(self, problem: Problem, faults: Faults, follows: bool = False, within_bounds: bool = False) -> None:
        constants, given = tuning.TUNING, split(problem, together=faults.as_published)
        self._plans, plan = records.single(SwitchingPlan)
        trends = tuning.has_trends(given[0], constants)
        blocks = [block.with_slopes() for block in given] if trends else given
        super().__init__(problem, blocks, plan, faults)
        if trends:
            self._models = np.concatenate([self._level_and_trend(block) for block in blocks])
        self._effects = np.array([effects(block) for block in given])
        plan.shown, plan.joint, plan.follows = len(given[0].A), 0, follows
        plan.learns_disturbance, plan.tail = given[0].w_cov is None, (1 - problem.setup.confidence) / 2
        plan.holds = constants.holds and not problem.has_regressors
        power = int(self._effects[..., 1].min(2).max(initial=1))
        tuning.plan_motions(plan, given[0], power, within_bounds, constants)
        tuning.plan_events(plan, given[0], faults, constants)
        self.state = self._first_state()
        fits, branches = np.zeros((HISTORIES, plan.motions, 3)), np.zeros((HISTORIES, EVENTS))
        scratch = self._scratch(self.state["priors"][0], len(self._models))
        own = self._effects, np.ones(plan.q), fits, branches, np.zeros_like(scratch.H[0])
        self._arguments = (*own, blocks[0].v_correlation(), *scratch, *self.state.values())

    def migrate(self, saved: SavedMethod) -> None:
        migration.from_format_1(saved, self._plan, self.state)

    def _level_and_trend(self, block: Subsystem) -> Array:
        """The model's table for each kind of motion: steady, and trending."""
        plan = self._plan
        tables = model_tables(plan, [replace(block, A=np.zeros_like(block.A)), block])
        # A trending level is disturbed through its slope.
        noises = tables[TRENDING, plan.noise_row : plan.c_row]
        noises[:] = np.roll(noises, plan.n // 2, axis=1)
        return tables

    def _first_state(self) -> dict[str, Any]:
        plan, count, slots = self._plan, len(self._blocks), HISTORIES + self._plan.follows
        blocks, channels = records.zeros(SwitchingBlock, count), first_channels(SwitchingChannel, self._blocks)
        histories, accounts = records.zeros(History, count, slots), records.zeros(Account, count, slots, plan.m)
        first = self._blocks[0]
        blocks["weighing"] = first.v_cov is None and self._problem.prior.cov is not None
        blocks["habits"] = histories["motions"] = tuning.first_habits(plan)
        histories["weight"][:, ::FOLLOWER], accounts["noise"], channels["best"] = 1.0, LEAST_NOISE, np.inf
        accounts["stretch"] = 1.0
        channels["scalable"] = plan.m == 1 and (first.w_cov is None or plan.noises == 0)
        starts = priors = np.array([first_belief(self._problem, block) for block in self._blocks])
        if blocks["weighing"][0]:
            unknown = np.diag(np.where(np.arange(plan.n) < plan.shown, np.inf, 0.0))
            starts = np.array([first_belief(self._problem, replace(block, x_cov=unknown)) for block in self._blocks])
        return {
            "blocks": blocks,
            "channels": channels,
            "histories": histories,
            "accounts": accounts,
            "beliefs": np.tile(starts[:, None, None], (1, slots, plan.motions + 1, 1, 1)),
            "priors": priors,
            "stds": np.full((count, plan.shown), np.inf),
            "stand_ins": np.full(plan.lags, np.nan),
        }

    def _covariance(self, b: int) -> Array:
        """The leader's correlations, with the reported std."""
        plan, std = self._plan, self.state["stds"][b]
        shown = FOLLOWER if plan.follows else self.state["blocks"]["leader"][b]
        cov = covariance_of(self.state["beliefs"][b, shown, plan.motions])[: plan.shown, : plan.shown]
        with np.errstate(all="ignore"):
            scale = np.where(np.diag(cov) > 0, std / np.sqrt(np.diag(cov)), 0.0)
            cov = cov * np.outer(scale, scale)
            np.fill_diagonal(cov, std**2)
        return np.where(np.isfinite(cov), cov, np.nan)

    def _fault_rate(self) -> float:
        return float(1 - np.prod(1 - self.state["channels"]["fault_rate"]))

    def _noise(self) -> dict[str, Array]:
        plan, blocks, channels = self._plan, self.state["blocks"], self.state["channels"]
        leaders = np.arange(len(blocks)), blocks["leader"]
        accounts, settled = self.state["accounts"][leaders], slice(plan.renewing)
        weights = self.state["histories"][leaders]["motions"][:, settled]
        logs = np.log(np.maximum(accounts["noise"][..., settled], channels["floor"][..., None]))
        noise = np.exp(np.einsum("bij,bj->bi", logs, weights / weights.sum(1, keepdims=True)))
        noise[accounts["dof"][..., 0] == 0] = np.nan
        found = {"sensor_std": np.sqrt(np.where(channels["learning"] > 0, noise, channels["configured"])).T.ravel()}
        if plan.learns_disturbance:
            if plan.n > plan.shown:  # the walk that moves as far as the estimate does
                gained = np.where(channels["moves"] > 0, channels["moved"], np.nan)
            else:
                habits = blocks["habits"][:, settled]
                ratios = np.exp(habits @ np.log(plan.ratios[settled]) / habits.sum(1))
                gained = ratios[:, None] * accounts["stretch"] * noise
            reach = self._effects[..., 0] * blocks["interval"][:, None, None] ** self._effects[..., 1]
            found["disturbance_std"] = np.sqrt(np.fmin.reduce(gained[:, None] / reach, axis=2)).T.ravel()
        return found
