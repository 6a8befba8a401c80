"""The keys of the Gaussian filters."""

from typing import Literal

from filters.errors import ConfigError
from filters.method import Method, Options
from filters.problem import Problem


class KalmanOptions(Options):
    type: Literal["kalman"]

    def build(self, problem: Problem) -> Method:
        raise ConfigError("filter.type", "is not available")


class BankOptions(Options):
    type: Literal["fault-tolerant"]

    def build(self, problem: Problem) -> Method:
        raise ConfigError("filter.type", "is not available")
