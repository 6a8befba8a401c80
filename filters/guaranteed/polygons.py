"""The exact set for two states: a convex polygon, kept as half-planes in the order of their normals.

An edge is X, Y, OFFSET, ANGLE and stands for X z₀ + Y z₁ ≤ OFFSET, where z = (x - centre) / radius lies in the unit
square. Any normal will do and any edge may be dropped, so only the offsets have to be rigorous.
"""

import math

from filters.guaranteed.intervals import advance_box, centred_strip, is_bounded, narrow_box, recentre
from filters.guaranteed.record import CONFLICT, LOWER, MODEL, TAKEN, UPPER, sections
from filters.numerics.affine import middle
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import UNDERFLOW, UNIT, down, up
from filters.rows import Array

X, Y, OFFSET, ANGLE = range(4)
_SHIFT, _REMAINDER, _GENERATORS = range(2, 5)  # the rows of `motion` after the two columns of A
MOST_EDGES = 256  # kept from one step to the next

_LOSS = 1e-6  # an edge goes if that moves the boundary by less than this share of its distance from the middle
_NOISE = 2e-14
_TINY = 1e-100
_VAST = 1e30


@bare_routine
def _angle(x: float, y: float) -> float:
    """Grows with the angle, from 0 to 4."""
    share = x / (abs(x) + abs(y) + _TINY)
    return 1 - share if y >= 0 else 3 + share


@bare_routine
def _between(edges: Array, i: int, k: int, x: float, y: float) -> float:
    """The certificate: an upper limit on (x, y)·z from two edges. Their weights may be any that are not negative."""
    ix, iy, kx, ky = edges[i, X], edges[i, Y], edges[k, X], edges[k, Y]
    a = (x * ky - y * kx) / max(ix * ky - iy * kx, 1e-18)
    if ix * kx + iy * ky > 0:  # nearly parallel edges make that quotient noise
        a = min(a, x * ix + y * iy)
    a = max(a, 0.0)
    b = max((x - a * ix) * kx + (y - a * iy) * ky, 0.0)
    residual = abs(x - a * ix - b * kx) + abs(y - a * iy - b * ky)
    size = a * (abs(edges[i, OFFSET]) + 2) + b * (abs(edges[k, OFFSET]) + 2) + residual
    return float(a * edges[i, OFFSET] + b * edges[k, OFFSET] + (residual + 8 * UNIT * size + _TINY))


@bare_routine
def _next_edge(edges: Array, count: int, x: float, y: float) -> int:
    """The first edge whose normal lies beyond (x, y)."""
    angle, low, high = _angle(x, y), 0, count
    while low < high:
        half = (low + high) // 2
        if edges[half, ANGLE] <= angle:
            low = half + 1
        else:
            high = half
    return low if low < count else 0


@bare_routine
def _support(edges: Array, count: int, x: float, y: float) -> float:
    k = _next_edge(edges, count, x, y)
    return _between(edges, k - 1 if k else count - 1, k, x, y)


@bare_routine
def _move(source: Array, i: int, target: Array, k: int) -> None:
    for field in range(4):
        target[k, field] = source[i, field]


@bare_routine
def _insert(edges: Array, count: int, x: float, y: float, offset: float) -> int:
    angle, k = _angle(x, y), count
    while k and edges[k - 1, ANGLE] > angle:
        _move(edges, k - 1, edges, k)
        k -= 1
    edges[k, X], edges[k, Y], edges[k, OFFSET], edges[k, ANGLE] = x, y, offset, angle
    return count + 1


@bare_routine
def _needless(edges: Array, i: int, j: int, k: int, loss: float, inside: tuple[float, float]) -> bool:
    """Whether edges i and k close the polygon nearly as well without j, which lies between them."""
    x, y = edges[j, X], edges[j, Y]
    if edges[i, X] * edges[k, Y] - edges[i, Y] * edges[k, X] < 1e-6 and (
        min(x * edges[i, X] + y * edges[i, Y], x * edges[k, X] + y * edges[k, Y]) < 0.9
    ):
        return False
    depth = edges[j, OFFSET] - x * inside[0] - y * inside[1]
    return _between(edges, i, k, x, y) <= float(edges[j, OFFSET] + loss * abs(depth) + _NOISE * (1 + loss))


@bare_routine
def _prune(edges: Array, count: int, loss: float, inside: tuple[float, float]) -> int:
    head, top = 0, 0
    for k in range(count):
        while top >= 2 and _needless(edges, top - 2, top - 1, k, loss, inside):
            top -= 1
        _move(edges, k, edges, top)
        top += 1
    while top - head > 3:  # where the list closes on itself
        if _needless(edges, top - 2, top - 1, head, loss, inside):
            top -= 1
        elif _needless(edges, top - 1, head, head + 1, loss, inside):
            head += 1
        else:
            break
    if head:
        for k in range(head, top):
            _move(edges, k, edges, k - head)
    return top - head


@bare_routine
def _reframe(step: Array, frame: Array, motion: Array) -> bool:
    """Centre the frame on the step's hull. `motion` gets the step in the frame's units."""
    _, _, first, last = sections(step)
    size = 0.0
    for i in range(2):
        centre, radius = middle(step[LOWER, i], step[UPPER, i])
        shift, remainder = recentre(step, i, frame, centre)
        motion[0, i], motion[1, i] = step[MODEL + i, 0] * frame[1, 0], step[MODEL + i, 1] * frame[1, 1]
        motion[_SHIFT, i], motion[_REMAINDER, i] = shift, remainder
        for g in range(first, last):
            motion[_GENERATORS + g - first, i] = step[g, i]
        for row in range(_GENERATORS + last - first):
            motion[row, i] /= radius
            size += abs(motion[row, i])
    for i in range(2):
        frame[0, i], frame[1, i] = middle(step[LOWER, i], step[UPPER, i])
    return size < _VAST


@bare_routine
def _pulled(motion: Array, x: float, y: float) -> tuple[float, float]:
    return motion[0, 0] * x + motion[0, 1] * y, motion[1, 0] * x + motion[1, 1] * y


@bare_routine
def _pushed(motion: Array, generators: int, x: float, y: float, before: float) -> float:
    """The offset of a new edge, from that of the old polygon along the normal pulled back through A."""
    spread = abs(x) * motion[_REMAINDER, 0] + abs(y) * motion[_REMAINDER, 1]
    for g in range(_GENERATORS, _GENERATORS + generators):
        spread += abs(x * motion[g, 0] + y * motion[g, 1])
    shifted = before + (x * motion[_SHIFT, 0] + y * motion[_SHIFT, 1])
    return float(shifted + (spread + UNIT * (3 * abs(shifted) + (generators + 6) * spread) + _TINY))


@bare_routine
def _axis(k: int) -> tuple[float, float]:
    sign = 1.0 - 2.0 * (k % 2)
    return (sign, 0.0) if k < 2 else (0.0, sign)


@bare_routine
def _predict(old: Array, count: int, motion: Array, generators: int, new: Array) -> int:
    """The image of each edge, and new edges along the generators. The axes close the image of a singular A."""
    turn = 1 if motion[0, 0] * motion[1, 1] >= motion[0, 1] * motion[1, 0] else -1
    k, total = _next_edge(old, count, motion[0, 0], motion[1, 0]) + min(turn, 0), 0
    for _ in range(count):  # from the edge that will come first, so that they arrive in order
        k = count - 1 if k < 0 else k if k < count else 0
        x = turn * (motion[1, 1] * old[k, X] - motion[0, 1] * old[k, Y])
        y = turn * (motion[0, 0] * old[k, Y] - motion[1, 0] * old[k, X])
        if abs(x) + abs(y) > _TINY:
            scale = 1 / math.sqrt(x * x + y * y)
            x, y = x * scale, y * scale
            px, py = _pulled(motion, x, y)
            a = max(px * old[k, X] + py * old[k, Y], 0.0)
            residual = abs(px - a * old[k, X]) + abs(py - a * old[k, Y])
            before = a * old[k, OFFSET] + (residual + 4 * UNIT * (a * (abs(old[k, OFFSET]) + 1) + 2 * residual))
            total = _insert(new, total, x, y, _pushed(motion, generators, x, y, before))
        k += turn
    for k in range(4 + 2 * generators):
        x, y = _axis(k)
        if k >= 4:
            g = _GENERATORS + (k - 4) // 2
            x, y = -y * motion[g, 1], y * motion[g, 0]
        if abs(x) + abs(y) > _TINY:
            scale = 1 / math.sqrt(x * x + y * y)
            x, y = x * scale, y * scale
            px, py = _pulled(motion, x, y)
            total = _insert(new, total, x, y, _pushed(motion, generators, x, y, _support(old, count, px, py)))
    return total


@bare_routine
def _cut(step: Array, frame: Array, edges: Array, count: int) -> int:
    """Cut by each channel's strip. Gives the new count, which is 0 if nothing is left."""
    _, first, last, _ = sections(step)
    for row in range(first, last):
        x, y = step[row, 0] * frame[1, 0], step[row, 1] * frame[1, 1]
        length = math.hypot(x, y)
        if not 1e-290 < length < 1e290:
            continue
        low, high = centred_strip(step, row, frame)
        for side in range(2):
            sign = 1.0 - 2.0 * side
            nx, ny, offset = sign * x / length, sign * y / length, up((-low if side else high) / length)
            if offset < _support(edges, count, nx, ny):
                if offset + _support(edges, count, -nx, -ny) < 0:
                    return 0
                count = _prune(edges, _insert(edges, count, nx, ny, offset), 0.0, (0.0, 0.0))
    return count


@bare_routine
def _tighten(step: Array, frame: Array, edges: Array, count: int) -> int:
    """Shrink the step's hull onto the polygon, and drop the edges that matter least."""
    for k in range(4):
        x, y = _axis(k)
        i = k // 2
        reach = up(_support(edges, count, x, y) * frame[1, i])
        if k % 2:
            step[LOWER, i] = max(step[LOWER, i], down(frame[0, i] - reach))
        else:
            step[UPPER, i] = min(step[UPPER, i], up(frame[0, i] + reach))
    if step[LOWER, 0] > step[UPPER, 0] or step[LOWER, 1] > step[UPPER, 1]:
        return 0
    inside = (
        (0.5 * (step[LOWER, 0] + step[UPPER, 0]) - frame[0, 0]) / frame[1, 0],
        (0.5 * (step[LOWER, 1] + step[UPPER, 1]) - frame[0, 1]) / frame[1, 1],
    )
    loss = _LOSS
    while True:
        count = _prune(edges, count, loss, inside)
        if count <= MOST_EDGES or loss > _VAST:
            return min(count, MOST_EDGES)
        loss *= 4


@bare_kernel
def run_polygons(
    steps: Array, box: Array, frame: Array, edges: Array, size: Array, spare: Array, motion: Array
) -> tuple[int, int]:
    """The number of steps before the first that did not end as TAKEN, and how that one ended."""
    count, outcome, done = int(size[0]), TAKEN, 0
    while done < len(steps) and outcome == TAKEN:
        step = steps[done]
        advance_box(step, box)
        outcome = narrow_box(step)
        if outcome == CONFLICT:
            break
        if is_bounded(step[LOWER, 0], step[UPPER, 0]) and is_bounded(step[LOWER, 1], step[UPPER, 1]):
            _, _, first, last = sections(step)
            if _reframe(step, frame, motion) and count:
                count = _predict(edges, count, motion, last - first, spare)
            else:
                count = 0
                for k in range(4):
                    x, y = _axis(k)
                    count = _insert(spare, count, x, y, 1.0)
            count = _cut(step, frame, spare, count)
            count = _tighten(step, frame, spare, count) if count else 0
            for k in range(count):
                _move(spare, k, edges, k)
            outcome = TAKEN if count else CONFLICT
        else:
            count = 0
        for i in range(2):
            box[0, i], box[1, i] = step[LOWER, i], step[UPPER, i]
        done += outcome == TAKEN
    size[0] = count
    return done, outcome


@bare_kernel
def find_extents(frame: Array, edges: Array, count: int, directions: Array, extents: Array) -> None:
    """Limits on d·x = d·centre + (d ∘ radius)·z for each row d: the lows over the highs."""
    for k in range(len(directions)):
        x, y = directions[k, 0] * frame[1, 0], directions[k, 1] * frame[1, 1]
        first, second = directions[k, 0] * frame[0, 0], directions[k, 1] * frame[0, 1]
        length = math.hypot(x, y) + UNDERFLOW
        rounding = 8 * UNIT * (abs(first) + abs(second) + length) + 4 * UNDERFLOW
        extents[0, k] = first + second - _support(edges, count, -x / length, -y / length) * length - rounding
        extents[1, k] = first + second + _support(edges, count, x / length, y / length) * length + rounding
