"""The state of the extended filters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.gaussian.blocks import Subsystem, split
from filters.gaussian.extended.driver import run_extended
from filters.gaussian.extended.layout import (
    Equations,
    ExtendedBlock,
    ExtendedChannel,
    ExtendedPlan,
    Innovations,
    Source,
    Surprises,
)
from filters.gaussian.extended.start import subsystem_of
from filters.gaussian.layout import BELIEF, GRID
from filters.gaussian.method import GaussianMethod, fault_rate
from filters.gaussian.plan import Faults
from filters.gaussian.start import first_belief, first_channels
from filters.gaussian.ud import covariance_of
from filters.model.problem import Problem
from filters.numerics import records, tape
from filters.rows import Array


def needs_extension(problem: Problem, faults: Faults) -> bool:
    """The linear filters judge either each channel alone or all together, so they cannot judge sensor by sensor."""
    if problem.nonlinear:
        return True
    several = problem.measurement is not None and len(problem.measurement.sensors) > 1
    return several and (faults.as_published or split(problem, together=True)[0].correlated)


class ExtendedMethod(GaussianMethod):
    """With `robust`, the fault-tolerant bank. Without, Kalman's filter, which only reports what the bank thinks."""

    name = "extended"
    recursion = run_extended

    def __init__(self, problem: Problem, faults: Faults, robust: bool) -> None:
        assert problem.measurement is not None
        self._named = named = problem.measurement
        whole = subsystem_of(problem)
        self._plans = records.zeros(ExtendedPlan, 1 + len(named.sensors))
        super().__init__(problem, [whole], self._plans[0], faults)
        correlations = self._plan_sensors(whole, faults, robust)
        first, sources = first_belief(problem, whole), _first_sources(problem, whole)
        blocks, channels = records.zeros(ExtendedBlock, len(named.sensors)), first_channels(ExtendedChannel, [whole])
        blocks["grid"], channels["prior"] = 1 / GRID, self._plan.prior
        channels["linear"], channels["period"] = named.linear, named.periods
        self.state = {
            "blocks": blocks,
            "channels": channels,
            "beliefs": np.array([[first, first]]),
            "sources": sources,
            "sensitivities": np.zeros((len(sources), problem.n + 1, problem.n)),
        }
        self._innovations = records.zeros(Innovations, len(sources))
        learned = {"innovations": self._innovations, "surprises": records.zeros(Surprises, int(faults.auto))}
        shares = np.vstack([np.ones(problem.q), np.eye(problem.q)[: problem.q * (whole.w_cov is None)]])
        scratch = self._scratch(first, len(shares))
        own = equations_of(problem, whole, first), shares, correlations, first.copy(), scratch.H.copy()
        self._arguments = (*own, *scratch, *self.state.values(), *learned.values())
        self.state |= {name: array for name, array in learned.items() if len(array)}

    def _plan_sensors(self, whole: Subsystem, faults: Faults, robust: bool) -> Array:
        """Gives the correlation of each sensor's channels."""
        plans, problem = self._plans, self._problem
        plans[1:] = plans[0]
        plans["robust"], plans["learns_disturbance"] = robust, whole.w_cov is None
        plans["finds_stuck"] *= robust
        plans["equations"] = problem.system.transition is not None
        plans["given_column"], plans["sensor_column"] = problem.columns.given, problem.columns.sensor
        widest = max(len(sensor.channels) for sensor in self._named.sensors)
        correlations = np.zeros((len(plans) - 1, widest, widest))
        for plan, correlation, sensor in zip(plans[1:], correlations, self._named.sensors, strict=True):
            part = whole.of_sensor(sensor.channels)
            plan.first, plan.m, plan.correlated = sensor.channels.start, len(sensor.channels), part.correlated
            plan.joint = plan.m > 1 and (part.correlated or faults.as_published)
            correlation[: plan.m, : plan.m] = part.v_correlation()
        return correlations

    def _covariance(self, b: int) -> Array:
        cov, sources = covariance_of(self.state["beliefs"][0, BELIEF]), self.state["sources"]
        weights = self._innovations["excess"] * sources["variance"]
        slow = np.einsum("s,sij->ij", weights, self.state["sensitivities"][:, :-1])
        cov += (slow + slow.T) / 2
        unsized = self.state["sensitivities"][(sources["channel"] < 0) & (sources["variance"] == 0)]
        unknown = unsized.diagonal(axis1=1, axis2=2).any(axis=0)
        cov[unknown], cov[:, unknown] = np.nan, np.nan
        return cov

    def _fault_rate(self) -> float:
        """Of the sensor that measured last, or of any channel if none did."""
        channels = self.state["channels"][0]
        for plan in self._plans[1:]:
            own = channels[plan.first : plan.first + plan.m]
            if own["present"].any():
                return fault_rate(plan, own[:1] if plan.joint else own)
        return np.nan

    def _noise(self) -> dict[str, Array]:
        sources, found = self.state["sources"], super()._noise()
        stds, channel = np.sqrt(np.where(sources["variance"] > 0, sources["variance"], np.nan)), sources["channel"]
        found["sensor_std"][channel[channel >= 0]] = stds[channel >= 0]
        return found | ({"disturbance_std": stds[channel < 0]} if (channel < 0).any() else {})


def _first_sources(problem: Problem, whole: Subsystem) -> NDArray[Any]:
    channels = range(problem.m) if whole.v_cov is None else np.flatnonzero(np.isnan(np.diag(whole.v_cov)))
    pairs = [(i, -1) for i in channels] + [(-1, j) for j in range(problem.q) if whole.w_cov is None]
    sources = records.zeros(Source, len(pairs))
    sources["channel"], sources["disturbance"] = np.array(pairs).reshape(-1, 2).T
    return sources


def equations_of(problem: Problem, whole: Subsystem, start: Array) -> Equations:
    named = problem.measurement
    assert named is not None
    transition = problem.system.transition or named.tape  # which then only stands in
    variables = problem.n + problem.q + problem.p + 1 + named.sensors[-1].given.stop
    return Equations(
        transition,
        named.tape,
        np.ascontiguousarray(np.vstack([whole.w_mean, whole.w_root().T])),
        problem.system.periods,
        start,
        np.zeros(variables),
        np.zeros((max(len(transition.nodes), len(named.tape.nodes)), tape.COLUMNS)),
        np.zeros(problem.n + problem.q),
    )
