"""The status of each alarm in a reply."""

import math

import numpy as np

from filters.adaptive.kalman_cut import KalmanCut
from filters.alarms.limits import Limit, limit_of
from filters.alarms.search import Search
from filters.config import Config
from filters.fields import CERTAIN, CLEAR, POSSIBLE, Fields
from filters.guaranteed.method import Guaranteed
from filters.guaranteed.point import KalmanPoint
from filters.guaranteed.reach.tube import Tube
from filters.method import Method
from filters.model.problem import Problem
from filters.rows import CONFIDENCE, WORTH, Array


class Alarms:
    """The limits of a configuration. They keep no state: each reply is judged afresh."""

    def __init__(self, config: Config, problem: Problem, fields: Fields) -> None:
        self._config, self._problem, self._fields = config, problem, fields
        self._limits = [limit_of(name, (config.alarms or {})[name], problem) for name in fields.alarms]
        self._tubes: dict[Limit, Tube] = {}
        self._searches: dict[Limit, Search] = {}
        self._prepared = False

    def judge(self, method: Method, reply: Array, u: Array) -> list[float]:
        """The status, earliest and latest of each. `reply` is the method's latest row out, and `u` is held."""
        if not self._prepared:
            self._prepare(method, reply, u)
        found: list[float] = []
        for limit in self._limits:
            low, high = (reply.item(at.start + limit.state) for at in (self._fields.lower, self._fields.upper))
            low, high = (low, high) if limit.sign > 0 else (-high, -low)
            earliest, latest = (0.0, 0.0) if low > limit.value else self._crossing(method, reply, u, limit)
            earliest = earliest if high < limit.value else 0.0
            found += [CERTAIN if latest >= 0 else POSSIBLE if earliest >= 0 else CLEAR, earliest, latest]
        return found

    def _crossing(self, method: Method, reply: Array, u: Array, limit: Limit) -> tuple[float, float]:
        times, tube = (math.nan, math.nan), self._tubes.get(limit)
        if tube:
            # Narrower bounds come with the guaranteed ones after them, and stay clear wherever those do.
            narrowed, n = reply.item(WORTH) == CONFIDENCE, self._problem.n
            box = reply[self._fields.lower.start + 2 * n * narrowed :][: 2 * n].reshape(2, n)
            times = tube.crossing(box, _set_of(method).extents, u, limit.value)
            if not narrowed or math.isnan(times[0]):
                return times
        return self._searches[limit].crossing(method, reply, u) if limit.within else times

    def _prepare(self, method: Method, reply: Array, u: Array) -> None:
        """Also calls each kernel, so that none compiles when a limit first comes near."""
        problem, limits = self._problem, [limit for limit in self._limits if limit.within]
        # A forecast says nothing of the time between its steps, which a guarantee must cover. Equations have none.
        has_tubes = isinstance(method, Guaranteed | KalmanPoint | KalmanCut) and problem.kind != "equations"
        if has_tubes:
            self._tubes = {it: Tube(problem, it.state, it.sign, it.within) for it in limits}
        if limits and (not has_tubes or isinstance(method, KalmanCut)):
            twin = self._config.filter.build(problem)
            self._searches = {it: Search(problem, self._fields, twin, it, self._tubes.get(it)) for it in limits}
        for tube in self._tubes.values():
            tube.crossing(np.zeros((2, problem.n)), _set_of(method).extents, u, -math.inf)
        for search in self._searches.values():
            search.crossing(method, reply, u)
        self._prepared = True


def _set_of(method: Method) -> Guaranteed:
    found = method.parts.get("guaranteed", method)
    assert isinstance(found, Guaranteed)
    return found
