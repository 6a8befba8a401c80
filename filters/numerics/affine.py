"""Encloses the expressions of a tape over a box, in intervals and in affine forms, and contracts the box.

A box is a row of lows over a row of highs, with a column for each variable. The first few variables are symbols:
each is its `middle` + its radius · ξ, with |ξ| ≤ 1. Each node gets a row of `forms`, which says that its value lies

    in [LOW, HIGH],      and in CENTRE + Σ slope · ξ ± ERROR.

A variable without bounds has no slope, and what depends on it may have an infinite ERROR.
"""

from filters.numerics import tape
from filters.numerics.images import Interval, image, preimage
from filters.numerics.jit import bare_routine
from filters.numerics.lines import line
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT, down, up
from filters.numerics.tape import Nodes
from filters.rows import Array

# The columns of `forms`. SPREAD is the sum of the slopes' sizes. CUT marks a range that `contract` has yet to pass on.
LOW, HIGH, CENTRE, ERROR, SPREAD, CUT, SLOPES = range(7)


@bare_routine
def middle(low: float, high: float) -> tuple[float, float]:
    """A centre and a radius that cover an interval. Both are 0 for one without bounds."""
    if not (low > -HUGE and high < HUGE):
        return 0.0, 0.0
    centre = 0.5 * low + 0.5 * high
    return centre, up(max(high - centre, centre - low)) + FLOOR


@bare_routine
def _range(forms: Array, k: int) -> Interval:
    return forms[k, LOW], forms[k, HIGH]


@bare_routine
def enclose(nodes: Nodes, first: int, last: int, box: Array, forms: Array, affine: bool) -> bool:
    """Fills the ranges of these nodes, and if `affine` their forms. False if no point of the box is in their domain."""
    for k in range(first, last + 1):
        op, a, b, value = nodes[k].op, nodes[k].a, nodes[k].b, nodes[k].value
        if op == tape.VARIABLE:
            low, high = box[0, a], box[1, a]
        elif op == tape.CONSTANT:
            error = nodes[k].error
            low, high = (down(value - error), up(value + error)) if error else (value, value)
        else:
            low, high = image(op, value, _range(forms, a), _range(forms, b))
        forms[k, LOW], forms[k, HIGH], forms[k, CUT] = low, high, 0.0
        if affine and low <= high:
            _form(nodes, k, forms)
        if forms[k, LOW] > forms[k, HIGH]:
            return False
    return True


@bare_routine
def _form(nodes: Nodes, k: int, forms: Array) -> None:
    op, a, b, own = nodes[k].op, nodes[k].a, nodes[k].b, forms[k]
    if op >= tape.ADD and forms[a, SPREAD] + forms[b, SPREAD] > 0:
        p, q, low, high = line(op, nodes[k].value, _range(forms, a), _range(forms, b), _range(forms, k))
        offset, error = middle(low, high)
        if error and (p or q):
            combine(p, forms[a], q, forms[b], own)
            own[CENTRE] += offset
            own[ERROR] = (own[ERROR] + error + UNIT * abs(own[CENTRE])) * PAD
            reach = (own[SPREAD] + own[ERROR]) * PAD
            if reach + abs(own[CENTRE]) < HUGE:
                own[LOW], own[HIGH] = max(own[LOW], down(own[CENTRE] - reach)), min(own[HIGH], up(own[CENTRE] + reach))
                if 2 * own[ERROR] < own[HIGH] - own[LOW]:
                    return
    centre, radius = middle(own[LOW], own[HIGH])
    symbol = op == tape.VARIABLE and SLOPES + a < len(own) and radius > 0
    for j in range(SLOPES, len(own)):
        own[j] = radius if symbol and j == SLOPES + a else 0.0
    own[CENTRE], own[ERROR], own[SPREAD] = centre, 0.0 if symbol else radius or INF, radius if symbol else 0.0


@bare_routine
def combine(p: float, a: Array, q: float, b: Array, out: Array) -> None:
    """The form of p a + q b. Its range is left alone."""
    spread, error = 0.0, FLOOR
    for j in range(SLOPES, len(out)):
        out[j] = p * a[j] + q * b[j]
        spread += abs(out[j])
    if p:
        error += abs(p) * (a[ERROR] + 2 * UNIT * (abs(a[CENTRE]) + a[SPREAD]))
    if q:
        error += abs(q) * (b[ERROR] + 2 * UNIT * (abs(b[CENTRE]) + b[SPREAD]))
    out[CENTRE], out[ERROR], out[SPREAD] = p * a[CENTRE] + q * b[CENTRE], error * PAD, spread


@bare_routine
def restrict(forms: Array, k: int, low: float, high: float) -> bool:
    """Cuts a node's range. False if that leaves nothing."""
    if low > forms[k, LOW] or high < forms[k, HIGH]:
        forms[k, LOW], forms[k, HIGH], forms[k, CUT] = max(forms[k, LOW], low), min(forms[k, HIGH], high), 1.0
    return bool(forms[k, LOW] <= forms[k, HIGH])


@bare_routine
def contract(nodes: Nodes, first: int, last: int, box: Array, forms: Array, unknowns: int) -> bool:
    """Passes what `restrict` has cut back to the first `unknowns` variables of the box. False if nothing is left."""
    for k in range(last, first - 1, -1):
        op, a, b = nodes[k].op, nodes[k].a, nodes[k].b
        if not forms[k, CUT] or op == tape.CONSTANT:
            continue
        if op == tape.VARIABLE:
            if a < unknowns:
                box[0, a], box[1, a] = max(box[0, a], forms[k, LOW]), min(box[1, a], forms[k, HIGH])
            continue
        for side in range(1 if op >= tape.NEGATE else 2):
            low, high = preimage(op, nodes[k].value, _range(forms, a), _range(forms, b), _range(forms, k), side > 0)
            if not restrict(forms, b if side else a, low, high):
                return False
    return True
