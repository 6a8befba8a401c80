"""Expressions in mpmath, at its current precision: the truth that enclosures are held to."""

import re

import mpmath

_FUNCTIONS = ("sqrt", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "tanh", "hypot")
_NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(e[-+]?\d+)?")


def _exp(x):
    return mpmath.exp(max(min(x, 1e6), -1e6))  # beyond any float either way, and far quicker


def _real(function):
    def checked(*arguments):
        value = function(*arguments)
        if not (isinstance(value, mpmath.mpf) and mpmath.isfinite(value)):
            raise ArithmeticError
        return value

    return checked


def exactly(text):
    """A function of the named variables, which gives None outside of the domain. Numbers count as they are typed."""
    code = compile(_NUMBER.sub(lambda number: f"mpf('{number[0]}')", text), "expression", "eval")
    known = {name: _real(getattr(mpmath, name)) for name in _FUNCTIONS}
    known |= {"exp": _exp, "pi": mpmath.pi, "mpf": mpmath.mpf}

    def function(**variables):
        try:
            return _real(eval)(code, known, {name: mpmath.mpf(value) for name, value in variables.items()})
        except (ArithmeticError, TypeError):
            return None

    return function
