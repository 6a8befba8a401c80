"""Reads the expressions of a configuration onto a tape. They are parsed, and never run as Python."""

import ast
import functools
import keyword
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from filters.errors import ConfigError
from filters.model.schema import suggest
from filters.model.shapes import LARGEST
from filters.numerics import tape
from filters.numerics.tape import NODE, Tape

LONGEST = 1000  # characters of one expression
DEEPEST = 100  # operations that wait for one another in it
MOST_NODES = 2048  # of one tape: the work of a step grows with them

_OPERATORS = {ast.Add: tape.ADD, ast.Sub: tape.SUBTRACT, ast.Mult: tape.MULTIPLY, ast.Div: tape.DIVIDE}
_OF_ONE = {
    "sqrt": tape.SQRT,
    "exp": tape.EXP,
    "log": tape.LOG,
    "sin": tape.SIN,
    "cos": tape.COS,
    "tan": tape.TAN,
    "asin": tape.ASIN,
    "acos": tape.ACOS,
    "atan": tape.ATAN,
    "tanh": tape.TANH,
    "abs": tape.ABS,
}
_OF_SEVERAL = {"hypot": tape.HYPOT, "min": tape.MIN, "max": tape.MAX}
_FUNCTIONS = _OF_ONE | {"atan2": tape.ATAN2} | _OF_SEVERAL
_DECIMAL = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_ALLOWED = "an expression has numbers, names, + - * / ** and functions"
_LARGEST_WHOLE_POWER = 1024
_MOST_BITS = 1024  # of an exact power: powers of powers would otherwise fill the memory
_PI = Fraction("3.14159265358979323846264338327950288419716939937510")


def require_usable(names: Sequence[str], field: str, taken: Sequence[str] = ()) -> None:
    """Names that can stand in an expression, beside those that are `taken`."""
    seen = {_normal(name) for name in (*taken, "pi", "dt", *_FUNCTIONS)}
    for name in names:
        if not name.isidentifier() or keyword.iskeyword(_normal(name)):
            cure = "use letters, digits and _, start with a letter, and avoid words such as 'in' and 'lambda'"
            raise ConfigError(field, f"{name!a} cannot stand in an expression; {cure}")
        if _normal(name) in seen:
            raise ConfigError(field, f"the name {name!a} has a meaning already; choose another")
        seen.add(_normal(name))


class Recorder:
    """Records expressions on one tape. Equal parts of them become one node."""

    def __init__(self) -> None:
        self._nodes: list[tuple[int, int, int, float, float]] = []
        self._exact: dict[int, Fraction] = {}  # the decimals as they were typed, by node
        self._spans: list[tuple[int, int]] = []
        self.start({})

    def start(self, variables: dict[str, int]) -> None:
        """The expressions that follow have these variables, and share no node with the earlier ones."""
        self._variables = {_normal(name): index for name, index in variables.items()}
        self._known: dict[object, int] = {}
        self._first = len(self._nodes)

    def add(self, text: str, field: str) -> None:
        self._text, self._field = re.sub(r"\s", " ", text).strip(), field
        if len(text) > LONGEST:
            raise ConfigError(field, f"has {len(text)} characters; keep an expression within {LONGEST}")
        if "#" in self._text:
            raise self._error(self._text.index("#"), f"'#' is not understood; {_ALLOWED}")
        try:
            tree = ast.parse(self._text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            place = (getattr(error, "offset", 0) or len(self._text) + 1) - 1
            raise self._error(
                place, "this does not parse; close each bracket, and write every product with *"
            ) from None
        self._spans.append((self._first, self._record(tree.body, 0)))
        if len(self._nodes) > MOST_NODES:
            raise ConfigError(field, f"the expressions have over {MOST_NODES} operations together; simplify them")

    def tape(self) -> Tape:
        return Tape(np.array(self._nodes, NODE), np.array(self._spans, np.int64).reshape(-1, 2))

    def linear(self, count: int) -> list[Fraction] | None:
        """The last expression as exact coefficients of the first `count` variables and then of 1, if it has them."""
        first, result = self._spans[-1]
        forms: dict[int, list[Fraction] | None] = {}
        for k in range(first, result + 1):
            op, a, b, value, _ = self._nodes[k]
            if k in self._exact:
                forms[k] = [Fraction(0)] * count + [self._exact[k]]
            elif op == tape.VARIABLE:
                forms[k] = [Fraction(i == a) for i in range(count + 1)] if a < count else None
            elif op == tape.WHOLE_POWER:
                forms[k] = _raised(forms[a], int(value))
            else:
                forms[k] = None if op == tape.CONSTANT else _combined(op, forms[a], forms[b])
        return forms[result]

    def _record(self, node: ast.expr, depth: int) -> int:
        if depth > DEEPEST:
            raise self._error(node, f"this lies more than {DEEPEST} operations deep; simplify the expression")
        match node:
            case ast.Constant():
                return self._number(node)
            case ast.Name():
                return self._name(node)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._record(operand, depth + 1)
            case ast.UnaryOp(ast.USub(), operand):
                return self._apply(tape.NEGATE, self._record(operand, depth + 1))
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(self._record(base, depth + 1), self._record(exponent, depth + 1))
            case ast.BinOp(left, ast.BitXor(), _):
                raise self._error(left, "a power is written with **, not with ^")
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                a, b = self._record(left, depth + 1), self._record(right, depth + 1)
                if a == b and isinstance(operator, ast.Mult):  # a square cannot be negative, which a product forgets
                    return self._node(tape.WHOLE_POWER, a, a, 2.0)
                return self._apply(_OPERATORS[type(operator)], a, b)
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(function, [self._record(argument, depth + 1) for argument in arguments])
        raise self._error(node, f"this is not understood; {_ALLOWED}")

    def _number(self, node: ast.Constant) -> int:
        text = ast.get_source_segment(self._text, node) or ""
        if not _DECIMAL.fullmatch(text):
            raise self._error(node, f"{text!a} is no decimal number; {_ALLOWED}")
        if (value := float(text)) > LARGEST:
            raise self._error(node, f"this number is too large; keep it within {LARGEST:g}")
        exact = Fraction(Decimal(text))
        index = self._node(tape.CONSTANT, 0, 0, value, 0.0 if exact == value else math.ulp(value), exact)
        self._exact[index] = exact
        return index

    def _name(self, node: ast.Name) -> int:
        if node.id in self._variables:
            return self._node(tape.VARIABLE, self._variables[node.id], 0)
        if node.id == "pi":
            return self._node(tape.CONSTANT, 0, 0, math.pi, math.ulp(math.pi))
        if node.id in _FUNCTIONS:
            raise self._error(node, f"'{node.id}' is a function; put its argument in brackets")
        raise self._error(node, f"{node.id!a} is not known here; {suggest(node.id, [*self._variables | {'pi': 0}])}")

    def _power(self, base: int, exponent: int) -> int:
        op, operand, *_ = self._nodes[exponent]
        sign, whole = (-1, self._exact.get(operand)) if op == tape.NEGATE else (1, self._exact.get(exponent))
        if whole is None or whole.denominator != 1 or whole > _LARGEST_WHOLE_POWER:
            return self._apply(tape.POWER, base, exponent)
        if whole == 0:
            return self._node(tape.CONSTANT, 0, 0, 1.0)
        return base if sign * whole == 1 else self._node(tape.WHOLE_POWER, base, base, float(sign * whole))

    def _call(self, function: ast.Name, arguments: list[int]) -> int:
        name, count = function.id, len(arguments)
        if name not in _FUNCTIONS:
            cure = "write a product with *" if name in self._variables else suggest(name, list(_FUNCTIONS))
            raise self._error(function, f"{name!a} is no function; {cure}")
        wanted = 1 if name in _OF_ONE else max(count, 2) if name in _OF_SEVERAL else 2
        if count != wanted:
            raise self._error(function, f"'{name}' takes {wanted} argument{'s' * (wanted > 1)}, not {count}")
        apply = functools.partial(self._apply, _FUNCTIONS[name])
        return apply(arguments[0]) if count == 1 else functools.reduce(apply, arguments)

    def _apply(self, op: int, a: int, b: int | None = None) -> int:
        return self._node(op, a, a if b is None else b)

    def _node(self, op: int, a: int, b: int, value: float = 0.0, error: float = 0.0, exact: object = None) -> int:
        key = op, a, b, value, exact
        if key not in self._known:
            self._known[key] = len(self._nodes)
            self._nodes.append((op, a, b, value, error))
        return self._known[key]

    def _error(self, place: ast.expr | int, message: str) -> ConfigError:
        if not isinstance(place, int):
            place = len(self._text.encode()[: place.col_offset].decode())
        return ConfigError(self._field, f"in {self._text!a}, at character {place + 1}: {message}")


def period(given: float | str, field: str) -> float:
    """The float that is nearest to a period such as 360 or `2*pi`."""
    recorder = Recorder()
    recorder.start({"pi": 0})
    recorder.add(given if isinstance(given, str) else repr(given), field)
    form = recorder.linear(1)
    if form is None or not 1 / LARGEST < (exact := form[0] * _PI + form[1]) <= LARGEST:
        raise ConfigError(field, "must be a positive number or a multiple of pi, such as 360 or 2*pi")
    return float(exact)


def _combined(op: int, a: list[Fraction] | None, b: list[Fraction] | None) -> list[Fraction] | None:
    """The linear form of an operation on two of them, if there is one."""
    if a is None or b is None:
        return None
    if op in (tape.ADD, tape.SUBTRACT):
        return [x + y if op == tape.ADD else x - y for x, y in zip(a, b, strict=True)]
    if op == tape.NEGATE:
        return [-x for x in a]
    if op == tape.MULTIPLY and any(b[:-1]):
        a, b = b, a
    if any(b[:-1]):
        return None
    if op == tape.MULTIPLY:
        return [x * b[-1] for x in a]
    return [x / b[-1] for x in a] if op == tape.DIVIDE and b[-1] else None


def _raised(base: list[Fraction] | None, exponent: int) -> list[Fraction] | None:
    """The linear form of a whole power of a number, such as an encoder's 2**12."""
    if base is None or any(base[:-1]) or not base[-1]:
        return None
    bits = max(abs(base[-1].numerator), base[-1].denominator).bit_length() * abs(exponent)
    return [*base[:-1], base[-1] ** exponent] if bits <= _MOST_BITS else None


def _normal(name: str) -> str:
    """As the parser reads a name: it takes µ and μ for one letter."""
    return unicodedata.normalize("NFKC", name)
