"""Eight floats as one value in a kernel, with + - * /. A number after a vector stands for eight of itself.

The solver's loops are too short for a compiler's own vectors to pay. Each operation here rounds as it would on eight
floats, on every processor. Nothing checks an index, so arrays are `padded` to whole vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model, type_callable

from filters.numerics.jit import bare_routine
from filters.rows import Array

Vector = Any

WIDTH = 8

_FLOATS, _BITS, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH), ir.IntType(32)
_TAG = 2**20 - 1


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


@bare_routine
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


def aligned_zeros(height: int, width: int) -> Array:
    """Rows of whole vectors, none of which straddles two cache lines."""
    size = height * padded(width)
    floats = np.zeros(size + WIDTH)
    return floats[-floats.ctypes.data // 8 % WIDTH :][:size].reshape(height, padded(width))


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), places))


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number becomes a vector, and a row of floats its address."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, builder.insert_element(ir.Constant(_FLOATS, None), number, _INDEX(0)), [0] * WIDTH)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Makes a function for kernels out of one that writes its instructions. After a row comes an index into it."""

    def define(write: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = list(zip(signature.args, values, strict=True))
            index = given.pop(1) if isinstance(given[0][0], types.Array) else None
            operands = [_operand(context, builder, *pair) for pair in given]
            if index:
                operands[0] = builder.bitcast(builder.gep(operands[0], [index[1]]), _FLOATS.as_pointer())
            return write(builder, *operands) or context.get_dummy_value()

        class Typing(templates.AbstractTemplate):  # type: ignore[misc]
            key = write

            def generic(self, kinds: Any, _: Any) -> Any:
                contiguous = all(kind.layout == "C" for kind in kinds if isinstance(kind, types.Array))
                return result(*map(types.unliteral, kinds)) if contiguous else None

        templates.infer_global(write, types.Function(Typing))
        lower_builtin(write, types.VarArg(types.Any))(lower)
        return write

    return define


def _define_operator(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_operand(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        return getattr(builder, instruction)(*operands)

    type_callable(function)(lambda _: lambda left, right: _VECTOR if left == _VECTOR else None)
    lower_builtin(function, _VectorType, types.Any)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@_operation(_VECTOR)
def load(builder: Any, address: Any) -> Any:
    """load(row, j) is row[j : j + WIDTH]."""
    return builder.load(address, align=8)


@_operation(types.none)
def store(builder: Any, address: Any, vector: Any) -> None:
    """store(row, j, vector) sets row[j : j + WIDTH]."""
    builder.store(vector, address, align=8)


@_operation(_VECTOR)
def repeated(builder: Any, vector: Any) -> Any:
    return vector


@_operation(_VECTOR)
def counting(builder: Any, first: Any) -> Any:
    """first, first + 1, and so on."""
    return builder.fadd(first, ir.Constant(_FLOATS, list(map(float, range(WIDTH)))))


@_operation(_VECTOR)
def magnitude(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64"), [vector])


@_operation(_VECTOR)
def if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@_operation(_VECTOR)
def tagged(builder: Any, vector: Any, first: Any) -> Any:
    """Finite floats, with their last bits given up to first, first + 1, and so on. The least then tells its place."""
    bits = builder.and_(builder.bitcast(vector, _BITS), ir.Constant(_BITS, [~_TAG] * WIDTH))
    return builder.bitcast(builder.or_(bits, builder.fptoui(counting(builder, first), _BITS)), _FLOATS)


def _reduced(builder: Any, vector: Any, join: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        vector = join(vector, _shuffled(builder, vector, [i ^ distance for i in range(WIDTH)]))
    return builder.extract_element(vector, _INDEX(0))


@_operation(types.float64)
def summed(builder: Any, vector: Any) -> Any:
    return _reduced(builder, vector, builder.fadd)


@_operation(types.int64)
def tag_of_least(builder: Any, vector: Any) -> Any:
    least = _reduced(builder, vector, lambda a, b: if_less(builder, a, b, a, b))
    return builder.and_(builder.bitcast(least, _BITS.element), _BITS.element(_TAG))
