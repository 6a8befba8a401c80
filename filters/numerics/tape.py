"""Expressions as data, so that one compiled kernel evaluates them all, and a new model compiles nothing.

A tape is an array of nodes. Each is a constant, a variable, or an operation on one or two earlier nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.jit import bare_routine
from filters.rows import Array

# A variable's `a` is its index. A constant is `value`, within ± `error`. A whole power's exponent is `value`.
NODE = np.dtype((np.record, [("op", "i8"), ("a", "i8"), ("b", "i8"), ("value", "f8"), ("error", "f8")]))
Nodes = NDArray[Any]

CONSTANT, VARIABLE = range(2)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, ATAN2, HYPOT, MIN, MAX = range(2, 11)  # of a and b
NEGATE, WHOLE_POWER, SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, TANH, ABS = range(11, 24)  # of a; b repeats it

# The columns of `values`, which has a row for each node: its value, its slopes along a and b, and ∂result/∂node.
COLUMNS = 4
VALUE, _ALONG_A, _ALONG_B, _ADJOINT = range(COLUMNS)


class Tape(NamedTuple):
    nodes: Nodes
    spans: NDArray[np.int64]  # for each expression, the first node that it needs and the node that is its result


@bare_routine
def evaluate(nodes: Nodes, first: int, last: int, variables: Array, values: Array) -> None:
    """Fills in the values and the slopes of these nodes. NaN outside a function's domain."""
    for k in range(first, last + 1):
        op, value, along_a, along_b = nodes[k].op, nodes[k].value, 0.0, 0.0
        if op == VARIABLE:
            value = variables[nodes[k].a]
        elif op >= NEGATE:
            value, along_a = unary(op, values[nodes[k].a, VALUE], value)
        elif op >= ADD:
            value, along_a, along_b = binary(op, values[nodes[k].a, VALUE], values[nodes[k].b, VALUE])
        values[k, VALUE], values[k, _ALONG_A], values[k, _ALONG_B] = value, along_a, along_b


@bare_routine
def differentiate(nodes: Nodes, first: int, result: int, values: Array, gradient: Array) -> None:
    """After `evaluate`: ∂result/∂variable for the first `len(gradient)` variables, by the chain rule in reverse."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    for k in range(first, result + 1):
        values[k, _ADJOINT] = 1.0 if k == result else 0.0
    for k in range(result, first - 1, -1):
        op, a, adjoint = nodes[k].op, nodes[k].a, values[k, _ADJOINT]
        if op >= ADD and adjoint != 0:
            values[a, _ADJOINT] += adjoint * values[k, _ALONG_A]
            values[nodes[k].b, _ADJOINT] += adjoint * values[k, _ALONG_B]
        elif op == VARIABLE and a < len(gradient):
            gradient[a] += adjoint


@bare_routine
def binary(op: int, a: float, b: float) -> tuple[float, float, float]:
    if op == ADD:
        return a + b, 1.0, 1.0
    if op == SUBTRACT:
        return a - b, 1.0, -1.0
    if op == MULTIPLY:
        return a * b, b, a
    if op == DIVIDE:
        return a / b, 1 / b, -a / b / b
    if op == POWER:
        power = math.pow(a, b)
        return power, b * math.pow(a, b - 1), power * math.log(a) if a > 0 else 0.0
    if op in (MIN, MAX):
        if a != a or b != b:
            return math.nan, 0.0, 0.0
        return (a, 1.0, 0.0) if (a < b) == (op == MIN) else (b, 0.0, 1.0)
    radius = math.hypot(a, b)
    inverse = 1 / radius if radius else 0.0  # no direction is preferred at the origin
    if op == HYPOT:
        return radius, a * inverse, b * inverse
    return math.atan2(a, b), b * inverse * inverse, -a * inverse * inverse


@bare_routine
def unary(op: int, a: float, exponent: float) -> tuple[float, float]:
    if op == NEGATE:
        return -a, -1.0
    if op == WHOLE_POWER:
        return (a * a, 2 * a) if exponent == 2 else (math.pow(a, exponent), exponent * math.pow(a, exponent - 1))
    if op == SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a)
    if op == EXP:
        return math.exp(a), math.exp(a)
    if op == LOG:
        return math.log(a), 1 / a
    if op == SIN:
        return math.sin(a), math.cos(a)
    if op == COS:
        return math.cos(a), -math.sin(a)
    if op == TAN:
        return math.tan(a), 1 + math.tan(a) ** 2
    if op == ASIN:
        return math.asin(a), 1 / math.sqrt(1 - a * a)
    if op == ACOS:
        return math.acos(a), -1 / math.sqrt(1 - a * a)
    if op == ATAN:
        return math.atan(a), 1 / (1 + a * a)
    if op == TANH:
        return math.tanh(a), 1 - math.tanh(a) ** 2
    return abs(a), math.copysign(1.0, a)
