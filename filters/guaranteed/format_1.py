"""Frozen: reads a set of release 1.0, which was one flat array, into an enclosure.

That array held the count of samples, whether the blocks were joined and the latest faulty samples. Then came each
block's set and the steps of its first box. The capacities were those of version 2.
"""

import math

import numpy as np

from filters.guaranteed import record
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.blocks import Block
from filters.guaranteed.linear import LinearEnclosure
from filters.guaranteed.sets import plain
from filters.rows import Array
from filters.snapshot import misfit

_ENDS = 6  # the row of a stage that began with its count of generators
_LOWER, _UPPER = 1, 2  # the rows of a step whose cell n held its marks


class _Reader:
    def __init__(self, memory: Array) -> None:
        self._rest = memory

    def take(self, *shape: int) -> Array:
        part, self._rest = np.split(self._rest, [math.prod(shape)])
        if len(part) < math.prod(shape):
            raise misfit("set")
        return part.reshape(shape)


def read_set(memory: Array, allowance: Allowance | None, enclosure: LinearEnclosure) -> None:
    reader = _Reader(memory)
    samples, joined, *faulty = map(int, reader.take(2 + (allowance.faults if allowance else 0)))
    enclosure.joined, enclosure.samples, enclosure.faults = bool(joined), samples, tuple(filter(None, faulty))
    for block in enclosure.partition.blocks:
        _read_fields(reader, block)
        _read_first_steps(reader, block)


def read_hull(memory: Array, allowance: Allowance | None, n: int) -> Array:
    """Of a set that is one block."""
    reader = _Reader(memory)
    reader.take(2 + (allowance.faults if allowance else 0))
    return reader.take(2, n)


def _read_fields(reader: _Reader, block: Block) -> None:
    memory, n = block.set.memory, len(block.states)
    for name, *_ in block.set.layout:
        if name == "stages":
            stages = reader.take(len(memory[name]), _ENDS + 1 + n, n)
            plain(memory[name])[:], memory["ends"] = np.delete(stages, _ENDS, axis=1).ravel(), stages[:, _ENDS, 0]
        elif name != "ends":
            plain(memory[name])[:] = reader.take(plain(memory[name]).size)


def _read_first_steps(reader: _Reader, block: Block) -> None:
    (height, width), n = block.first_box.shape, len(block.states)
    count = int(reader.take(1)[0])
    old = reader.take(block.first_box.capacity, height - 1, width)[:count]
    steps = np.insert(old, record.MARKS, 0.0, axis=1)
    steps[:, record.MARKS, [record.FAULTY, record.SKIPPED]] = old[:, [_LOWER, _UPPER], n]
    steps[:, [record.LOWER, record.UPPER], n] = 0.0
    block.first_box.kept = steps.tobytes()
