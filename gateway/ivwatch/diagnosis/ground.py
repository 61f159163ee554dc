"""Snow that lay on the ground while a bifacial module learnt its baseline, and added to its current."""

from math import isfinite

import msgspec

from ivwatch.diagnosis.reading import Reading
from ivwatch.losses.daily import Factor

# The most current that goes with the thaw, and the least that is not rather the season.
MOST, _LEAST = 13.0, 3.0
_DAYS = 8


class Ground(msgspec.Struct, array_like=True):
    """Of a site, or a module alone; peers share their ground. `loss` is the running mean of the current's.

    Once the ground is `bare`, `thaw` is what the snow had added.
    """

    loss: float = 0.0
    days: int = 0
    # Of the last of those, how many were too late for snow.
    mild: int = 0
    bare: bool = False
    thaw: float = 0.0

    def follow(self, reading: Reading, *, wintry: bool) -> bool:
        """Take in a day as it was read. Returns whether `thaw` has changed."""
        loss = reading.raw[Factor.CURRENT]
        if (self.bare and wintry) or not (isfinite(loss) and reading.day.weight[Factor.CURRENT] >= 0.5):
            return False
        self.days, self.mild = self.days + 1, 0 if wintry else self.mild + 1
        self.loss += (max(0.0 if self.bare else -MOST, min(loss, MOST)) - self.loss) / min(self.days, _DAYS)
        thaw = self.loss if self.loss > _LEAST else 0.0
        if not self.bare:
            # Snow that comes later shows that the baseline had none. With no thaw so far, it may still lie.
            snowed = self.loss < -MOST / 2 and self.days >= _DAYS
            self.bare = snowed or self.mild >= (_DAYS if thaw else 2 * _DAYS)
            self.thaw = thaw * self.bare
            return self.thaw > 0
        if thaw < self.thaw - _LEAST:
            # What comes back in mild weather was dirt.
            self.thaw = thaw
            return True
        return False

    def without_snow(self, reading: Reading) -> Reading:
        """The day as a baseline on bare ground would have shown it."""
        if not self.thaw:
            return reading
        raw, value = list(reading.raw), list(reading.day.value)
        raw[Factor.CURRENT] -= self.thaw
        value[Factor.CURRENT] -= self.thaw
        return reading._replace(raw=raw, day=reading.day._replace(value=value))
