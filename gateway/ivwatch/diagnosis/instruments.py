"""Faults of the instruments, which cost no power. A sensor is blamed only on its own raw reading."""

from collections.abc import Iterator
from math import isfinite, nan
from typing import NamedTuple

import msgspec

from ivwatch.diagnosis.cusum import Rule
from ivwatch.diagnosis.reading import Reading, Subject
from ivwatch.losses.daily import Factor
from ivwatch.losses.signatures import VOLTAGE_OF_LIGHT, washed

# The power that a kelvin takes, in %.
_PER_K = 0.4
# The most that the ground can add to the light.
_REAR_GAIN = 25.0
_WASHED, _GATHERED, _THICKEST_FILM = 4.5, 1.2, 12.0


class Check(NamedTuple):
    """`wording` takes the size. While it is suspicious, the factor that it `spoils` is not used."""

    kind: str
    wording: str
    unit: str = "%"
    spoils: Factor | None = None
    rule: Rule = Rule()


CHECKS = {
    "unread": Check(
        "sensor", "{:.0f} % of the sweeps lack an irradiance or temperature that the baseline had"
    ),
    "pyranometer_low": Check(
        "sensor",
        "The current is {:.1f} % high for the irradiance: the sensor reads low, or the glass was cleaned",
        spoils=Factor.CURRENT,
    ),
    "pyranometer_high": Check(
        "sensor",
        "The irradiance reads {:.1f} % high: the current has kept up with the site's other modules",
        spoils=Factor.CURRENT,
    ),
    "thermometer_loose": Check(
        "sensor", "In full sun the cells run {:.0f} K hotter than the thermometer says", "K", Factor.VOLTAGE
    ),
    "thermometer_high": Check(
        "sensor",
        "The voltage is that of cells {:.0f} K cooler than the thermometer says",
        "K",
        Factor.VOLTAGE,
    ),
    "disputed": Check(
        "disputed", "The gateway disputes the board's result on {:.0f} % of the good sweeps", rule=Rule(3, 3)
    ),
}


class Film(msgspec.Struct, array_like=True):
    """Even dirt that lay on the glass during the baseline, and whose washing off is no fault of the sensor.

    Dirt gathers day by day and goes at once. So `loss` is the gain of current that came in one step: in
    the baseline, where rain is likelier than a failure, or after a decline, if the baseline showed either.
    `quick` and `slow` are running means of the loss of current.
    """

    loss: float = 0.0
    quick: float | None = None
    slow: float = 0.0
    gathering: bool = False

    def follow(self, current: float, *, learning: bool) -> None:
        """Take in a sunny day's loss of current for the sensor's light."""
        if not isfinite(current):
            return
        if self.quick is None:
            self.quick = self.slow = current
        decline = self.quick - self.slow
        if learning:
            self.gathering = decline > _GATHERED / 4 or self.loss > 0
        if current < self.quick - _WASHED and (learning or (self.gathering and decline > _GATHERED)):
            self.loss = max(self.loss, -current * (-current < _THICKEST_FILM))
        self.quick += (current - self.quick) / 4
        self.slow += (current - self.slow) / 20


def sizes(
    reading: Reading, subject: Subject, film: float, *, sound: bool, wintry: bool
) -> Iterator[tuple[str, float, float, float, float]]:
    """(check, value, threshold, noise, weight). The sensors are judged only by curves that are `sound`."""
    day, raw = reading.day, reading.raw
    yield "disputed", reading.disputed, 25, 0, 1
    yield "unread", reading.unread, 50, 0, day.sunny
    if not sound:
        return
    current, voltage = Factor.CURRENT, Factor.VOLTAGE
    # Snow on the ground adds light that the sensor does not see, as any ground does for a bifacial module.
    gain = -max(raw[current], day.value[current])
    if subject.yardstick.loss or ((wintry or subject.bifacial) and 0 < gain < _REAR_GAIN):
        gain = 0.0 if subject.bifacial else nan
    gain = 0.0 if washed(*raw[Factor.FILL : Factor.DIM]) and raw[Factor.FILL] > 0.1 * gain else gain
    seen = day.error[current], day.weight[current]
    yield "pyranometer_low", gain, film + 5 + 0.6 * day.leeway[current], *seen
    apart = day.value[current] - day.value[Factor.LIGHT]
    apart = min(apart, day.value[current], raw[current]) if reading.compared[Factor.LIGHT] else nan
    # A curve that dirt has sharpened is short of current by its own witness.
    apart *= not raw[Factor.KNEE] < -1
    yield "pyranometer_high", apart, 4, max(seen[0], day.error[Factor.LIGHT]), seen[1]

    # Worn cells too lose more when they are hot, but most of their loss is there in any light.
    # So does a leak, by a share of what it takes from the fill factor.
    loose = 0.5 + 0.2 * max(raw[Factor.FILL], 0) < raw[voltage] < 2 * day.heating * day.light
    yield "thermometer_loose", day.heating / _PER_K * loose, 6, 2, day.weight[voltage]
    kept = VOLTAGE_OF_LIGHT * (raw[current] if raw[current] > 0 else 0)
    gain = nan if subject.yardstick.loss else -max(raw[voltage], day.value[voltage]) - kept
    yield "thermometer_high", gain / _PER_K, 6 + day.leeway[voltage] / _PER_K, 1, day.weight[voltage]
