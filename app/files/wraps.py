"""Lets the time go on where a device's counter, such as Arduino's micros(), runs over and starts again."""

from decimal import Decimal

# Of a count, and of a 32-bit count of milli- or microseconds that is printed in seconds.
_PERIODS = [Decimal(2**bits) for bits in (32, 31, 24, 16)] + [Decimal(2**32) / 1000, Decimal(2**32) / 10**6]
_SMALLEST_FALL = float(min(_PERIODS)) / 2
_STEPS = 5  # the most usual intervals that may pass across a wrap; after more, a restart is as likely
_NEVER_BY_CHANCE = 1e-3  # the share of a 32-bit period within which a restart is too unlikely, whatever the interval


class Unwrapper:
    def __init__(self) -> None:
        self.wraps = 0
        self._step = 0.0  # the latest interval; negative in a file that has its newest row first
        self._recent: list[tuple[float, Decimal]] = []  # the last two counts, with what was added to each

    def __call__(self, count: float) -> Decimal:
        """What to add to this count."""
        if not self._recent:
            self._recent = [(count, Decimal(0))] * 2
        # Judged from the nearer of two rows, so that one wrong stamp neither makes a wrap nor hides one.
        older, newer = self._recent
        last, added = older if abs(count - older[0]) < abs(count - newer[0]) else newer
        if abs(count - last) > _SMALLEST_FALL and (period := self._period(last, count)):
            added += period
            self.wraps += 1
        elif count != last and added == newer[1]:
            self._step = count - last
        self._recent = [newer, (count, added)]
        return added

    def _period(self, last: float, count: float) -> Decimal | None:
        direction = 1 if count < last else -1
        if direction * self._step < 0 or (direction < 0 and not self._step):
            return None
        for period in _PERIODS:
            size = float(period)
            step = size - abs(count - last)
            usual = max(_STEPS * abs(self._step), size * _NEVER_BY_CHANCE if size >= 2**31 else 0)
            # Only a printed fraction shows that a count was divided.
            spelled = (count.is_integer() and last.is_integer()) == size.is_integer()
            if spelled and max(count, last) < size and 0 < step <= min(usual, size / 8):
                return direction * period
        return None
