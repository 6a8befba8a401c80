import numpy as np

from filters.numerics.jit import bare_kernel
from filters.numerics.vectors import (
    aligned_zeros,
    counting,
    if_less,
    load,
    magnitude,
    store,
    summed,
    tag_of_least,
    tagged,
)


@bare_kernel
def every_operation(row, out):
    a, b = load(row, 1), load(row, 9)
    store(out[0], 0, (a * b + a) / b - 3)
    store(out[1], 0, if_less(a, b, magnitude(a), counting(5)))
    return summed(b), tag_of_least(tagged(b, 40))


def test_vectors_round_and_compare_as_single_floats_do():
    row, out = np.random.default_rng(0).normal(size=17), aligned_zeros(2, 5)
    row[3] = np.nan
    a, b = row[1:9], row[9:]
    fours = b[:4] + b[4:]
    assert every_operation(row, out) == ((fours[0] + fours[2]) + (fours[1] + fours[3]), 40 + b.argmin())
    np.testing.assert_array_equal(out, [(a * b + a) / b - 3, np.where(a < b, np.abs(a), np.arange(5, 13))])
    assert out.ctypes.data % 64 == 0
