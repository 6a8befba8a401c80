"""The way back under equations: each state lies where the model can step into the box of the next."""

import numpy as np

from filters.guaranteed.intervals import OUTWARD
from filters.guaranteed.nonlinear.model import Model
from filters.guaranteed.nonlinear.steps import PASSES, Sample, Scratch, lead_into, meeting
from filters.guaranteed.nonlinear.union import NonlinearEnclosure
from filters.guaranteed.report import parts_of
from filters.numerics.jit import bare_kernel
from filters.rows import Array


def contract_backwards(enclosure: NonlinearEnclosure, rows: Array, out: Array, n: int) -> None:
    """Narrows the bounds of the rows out. It reads no sample, so a faulty one does no harm."""
    _, lower, upper = parts_of(out, n)
    boxes = np.tile(np.hstack([np.zeros((2, n)), enclosure.biases]), (len(out), 1, 1))
    boxes[:, 0, :n], boxes[:, 1, :n] = lower, upper
    samples, moves = enclosure.reader.read(rows, opening=True)
    if _contract(boxes, moves.copy(), enclosure.model, samples, enclosure.scratch):
        boxes = np.nextafter(boxes[:, :, :n], OUTWARD)  # as in `label`
        lower[:], upper[:] = np.fmax(lower, boxes[:, 0]), np.fmin(upper, boxes[:, 1])


@bare_kernel
def _contract(boxes: Array, moves: Array, model: Model, samples: Sample, scratch: Scratch) -> bool:
    """False if the steps contradict each other, which the filter's wider sets can overlook."""
    for k in range(len(boxes) - 1, 0, -1):
        earlier, later, sample = (
            boxes[k - 1],
            boxes[k],
            Sample(samples.box[k], samples.strips[k], samples.generators[k]),
        )
        for _ in range(PASSES if moves[k] else 1):  # a state that occurs twice gains from each pass
            if moves[k] and not lead_into(earlier, later, model, sample, scratch):
                return False
            for i in range(boxes.shape[2]):
                low, high = sample.box[0, i], sample.box[1, i]
                if not moves[k]:
                    low, high = meeting(later[0, i], later[1, i], (earlier[0, i], earlier[1, i]), model.periods[i])
                earlier[0, i], earlier[1, i] = max(earlier[0, i], low), min(earlier[1, i], high)
                if earlier[0, i] > earlier[1, i]:
                    return False
    return True
