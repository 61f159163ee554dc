"""Snow that lay on the ground while a bifacial module learnt its baseline, and added to its current."""

from math import isfinite

import msgspec

from ivwatch.diagnosis.reading import Reading
from ivwatch.losses.daily import Factor

# The most current that goes with the thaw, and the least that is not rather the season.
MOST, _LEAST = 13.0, 3.0
_DAYS = 8


class Ground(msgspec.Struct, array_like=True):
    """The running means of the loss of current: `raw`, and the module's `own` beyond its site's.

    They stay as they are once the ground is `bare`, and are then what the thaw took.
    """

    raw: float = 0.0
    own: float = 0.0
    days: int = 0
    # Of the last of those, how many were too late for snow.
    mild: int = 0
    bare: bool = False

    def follow(self, reading: Reading, *, wintry: bool) -> bool:
        """Take in a day without a fault. Returns whether it shows that the baseline did have snow."""
        raw, own = reading.raw[Factor.CURRENT], reading.day.value[Factor.CURRENT]
        if self.bare or not (isfinite(raw + own) and reading.day.weight[Factor.CURRENT] >= 0.5):
            return False
        self.days, self.mild = self.days + 1, 0 if wintry else self.mild + 1
        self.raw += (min(raw, MOST) - self.raw) / min(self.days, _DAYS)
        self.own += (min(own, MOST) - self.own) / min(self.days, _DAYS)
        # Snow that comes later, and adds current, shows that the baseline had none.
        self.bare = self.mild >= _DAYS or (self.raw < -MOST / 2 and self.days >= _DAYS)
        if self.bare and self.raw < _LEAST:
            self.raw = self.own = 0.0
        return self.bare and self.raw > 0

    def without_snow(self, reading: Reading) -> Reading:
        """The day as a baseline on bare ground would have shown it."""
        if not (self.bare and self.raw):
            return reading
        raw, value = list(reading.raw), list(reading.day.value)
        raw[Factor.CURRENT] -= self.raw
        value[Factor.CURRENT] -= self.own if reading.compared[Factor.CURRENT] else self.raw
        return reading._replace(raw=raw, day=reading.day._replace(value=value))
