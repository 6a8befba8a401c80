"""`--smooth`: holds a file's batches back, in temporary files, until the smoother has seen them all."""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import UNSET

from app.cli.offline import Batch
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.wire import replies
from app.wire.messages import Error, Estimate, Reply
from filters import ConfigError
from filters.engine import Engine
from filters.shelf import Shelf
from filters.smoothing import Smoothing


class Hindsight:
    def __init__(self, engine: Engine, reader: Reader) -> None:
        try:
            self._smoothing = Smoothing(engine)
        except ConfigError as error:
            raise CommandError(f"--smooth: {error}") from None
        self._fields, self._reader, self._shelf = engine.fields, reader, Shelf(spills=True)

    def add(self, batch: Batch) -> None:
        if batch.out is not None:
            self._smoothing.add(batch.rows, batch.out)
        refusals = [it if isinstance(it, Error) else None for it in batch.replies]
        seqs = [None if it.seq is UNSET else it.seq for it in batch.replies if isinstance(it, Estimate)]
        references = [self._reader.references.popleft() for _ in batch.lines if self._reader.reference_columns]
        held = msgspec.msgpack.encode([batch.lines, refusals, seqs, batch.measured, batch.times, references])
        self._shelf.put([np.frombuffer(held, np.uint8)])

    def batches(self) -> Iterator[Batch]:
        step = 1
        for index in range(len(self._shelf)):
            lines, refusals, seqs, measured, times, references = msgspec.msgpack.decode(self._shelf.take(index)[0].data)
            out = self._smoothing.take(len(seqs)) if seqs else None
            estimates = iter([] if out is None else replies.estimates(self._fields, out, step, times, seqs))
            answers: list[Reply] = [msgspec.convert(it, Error) if it else next(estimates) for it in refusals]
            self._reader.references += references
            step += len(seqs)
            yield Batch(lines, answers, measured, times, out, [])

    def close(self) -> None:
        self._smoothing.close()
        self._shelf.close()
