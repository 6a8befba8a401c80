"""`--smooth`: holds a file's batches back, in temporary files, until the smoother has seen them all."""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import UNSET

from app.cli.batch import Batch, Reference
from app.cli.terminal import CommandError
from app.wire import replies
from app.wire.messages import Error, Reply
from filters import ConfigError
from filters.engine import Engine
from filters.shelf import Shelf
from filters.smoothing import Smoothing


class Hindsight:
    def __init__(self, engine: Engine) -> None:
        try:
            self._smoothing = Smoothing(engine)
        except ConfigError as error:
            raise CommandError(f"--smooth: {error}") from None
        self._fields, self._shelf = engine.fields, Shelf(spills=True)

    def add(self, batch: Batch) -> None:
        if batch.out is not None:
            self._smoothing.add(batch.rows, batch.out)
        refusals = [it if isinstance(it, Error) else None for it in batch.replies]
        seqs = [None if it.seq is UNSET else it.seq for it in batch.accepted]
        held = msgspec.msgpack.encode([batch.lines, refusals, seqs, batch.measured, batch.times, batch.references])
        self._shelf.put([np.frombuffer(held, np.uint8)])

    def batches(self) -> Iterator[Batch]:
        step = 1
        for index in range(len(self._shelf)):
            lines, refusals, seqs, measured, times, references = msgspec.msgpack.decode(self._shelf.take(index)[0].data)
            out = self._smoothing.take(len(seqs)) if seqs else None
            estimates = iter([] if out is None else replies.estimates(self._fields, out, step, times, seqs))
            answers: list[Reply] = [msgspec.convert(it, Error) if it else next(estimates) for it in refusals]
            step += len(seqs)
            yield Batch(lines, answers, measured, times, [Reference(*it) for it in references], out, [])

    def close(self) -> None:
        self._smoothing.close()
        self._shelf.close()
