"""A box filter from Codac's contractors, as a peer. `benchmarks.nonlinear` runs this file in a process of its own,
because importing Codac changes the rounding mode. It needs nothing but Codac.

It reads a recording as JSON from standard input, and writes the mean width of x and y and the CPU seconds of a step.
"""

import json
import sys
import time

import codac
from codac import AnalyticFunction, Interval, IntervalVector, VectorVar, cart_prod, cos, sin, sqr, sqrt, vec


def wheels():
    z = VectorVar(9)
    x, y, th, w1, w2, w3, v, om, dt = (z[i] for i in range(9))
    c, s = cos(th + om * dt / 2), sin(th + om * dt / 2)
    return AnalyticFunction(
        [z], vec(x + dt * ((v + w1) * c - w2 * s), y + dt * ((v + w1) * s + w2 * c), th + dt * (om + w3))
    )


def coasting():
    """An acceleration that may change acts on a position and on its rate as two independent ones."""
    z = VectorVar(7)
    x, y, vx, vy, ax, ay, dt = (z[i] for i in range(7))
    return AnalyticFunction(
        [z], vec(x + dt * (vx + dt * ax / 2), y + dt * (vy + dt * ay / 2), vx + dt * ax, vy + dt * ay)
    )


def main():
    run, z = json.load(sys.stdin), VectorVar(6)
    box, noise, (low, high) = IntervalVector(run["prior"]), IntervalVector(run["noise"]), run["errors"]
    n, move = box.size(), wheels() if box.size() == 3 else coasting()
    distance = sqrt(sqr(z[0] - z[2]) + sqr(z[1] - z[3]) + sqr(z[4]))
    ring = codac.CtcInverse(AnalyticFunction([z], distance - z[5]), Interval(0))
    total, start = 0.0, time.process_time()
    for inputs, anchor, y in zip(run["inputs"], run["anchors"], run["ys"], strict=True):
        if inputs[-1]:
            box = move.eval(codac.EvalMode.NATURAL, cart_prod(box, noise, IntervalVector(inputs)))
        known = IntervalVector([*([it, it] for it in anchor), [y - high, y - low]])
        cut = ring.contract(cart_prod(box.subvector(0, 1), known))
        box = cart_prod(cut.subvector(0, 1), box.subvector(2, n - 1))
        total += box[0].diam() + box[1].diam()
    count = len(run["ys"])
    json.dump([total / (2 * count), (time.process_time() - start) / count], sys.stdout)


if __name__ == "__main__":
    main()
