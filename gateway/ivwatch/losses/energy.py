"""From losses at STC to the energy that they took from a day."""

from math import expm1, inf, isfinite
from typing import Any, NamedTuple

from ivwatch.losses.reference import FAINT_SUNS
from ivwatch.losses.signs import LARGE, NOTHING_LEFT, Losses, Signs

# From this loss on, what is left says little about what was lost. The light that was witnessed does.
_LITTLE_LEFT = 6 * LARGE
# These cost so differently from hour to hour that the same holds far sooner.
_BY_THE_HOUR = {"series_resistance": 4 * LARGE, "shunt": LARGE}
_SITE = "site"


class Lost(NamedTuple):
    """A day's lost kWh: by the module's own causes, by its site's, and by passing losses."""

    own: Losses
    site: float
    shade: float

    @property
    def steady(self) -> float:
        """All but the shade."""
        return sum(self.own.values()) + self.site


def in_daylight(losses: Losses, day: Any, signs: Signs, brighter: float) -> Losses:
    """What these losses at STC cost over the energy of a daily.Day of one row."""
    dimming = {cause: loss for cause, loss in losses.items() if loss > 0}
    if not dimming or sum(dimming.values()) > 4 * LARGE:
        return dimming
    if dimming.get("series_resistance", 0) > LARGE and signs.shape > 0:
        dimming["series_resistance"] = signs.shape
    elif "series_resistance" in dimming and isfinite(day.series_of_energy):
        dimming["series_resistance"] *= day.series_of_energy / brighter
    if "voltage_loss" in dimming:
        dimming["voltage_loss"] /= day.as_voltage
    shape = signs.shape - dimming.get("series_resistance", 0)
    if "shunt" in dimming and isfinite(shape):
        voltage = signs.voltage if signs.voltage > 0 and "voltage_loss" not in dimming else 0.0
        # Beyond what the day's light can make of a leak, the shape is of something else, such as snow.
        most = 4 * dimming["shunt"] / (day.light if day.light > FAINT_SUNS else FAINT_SUNS * 2)
        if dimming["shunt"] < LARGE:
            dimming["shunt"] = max(min(shape + voltage, most * max(brighter, 1)), dimming["shunt"])
    elif "mismatch" in dimming and isfinite(shape):
        dimming["mismatch"] = min(max(shape, 0.4 * dimming["mismatch"]), 1.3 * dimming["mismatch"])
    return dimming


def lost_kwh(
    kwh: float, shaded_kwh: float, sound_kwh: float, own: Losses, site: Losses, most: float = inf
) -> Lost:
    """What was lost on a day that gave `kwh`, or `shaded_kwh` more but for its shade.

    Each of the module's own causes has what its repair would win back, the smaller ones first. That is none
    of what the shade or the site's loss takes anyway. Unless the witnessed light gives their whole, the
    steady losses take at `most` so much.
    """
    order = [*sorted(own.items(), key=lambda item: item[1]), (_SITE, sum(site.values()))]
    parts: Losses = {}
    for cause, loss in order:
        parts[cause] = (kwh + shaded_kwh + sum(parts.values())) * expm1(min(loss, NOTHING_LEFT) / 100)
    largest, loss = max(order, key=lambda item: item[1])
    whole = min(sum(parts.values()), most)
    named = max(site, key=site.__getitem__, default=_SITE) if largest == _SITE else largest
    if sound_kwh > 0 and loss > _BY_THE_HOUR.get(named, _LITTLE_LEFT):
        whole = max(sound_kwh - kwh - shaded_kwh, 0.0)
        parts[_SITE] = -sound_kwh * expm1(sum(site.values()) / -100)
    others = sum(part for cause, part in parts.items() if cause != largest)
    if others > max(whole, 0.0):
        parts = {cause: part * whole / others for cause, part in parts.items()}
    parts[largest] = max(whole - others, 0.0)
    # In the hours of shade there was less to lose. Beside next to nothing, that cannot be told.
    share = kwh / (kwh + shaded_kwh) if shaded_kwh > 0 and loss < 4 * LARGE else 1.0
    of_site = parts.pop(_SITE)
    # But past a bypass diode the same current flows, and a resistance takes the same.
    kept = {cause: part * (1 if cause == "series_resistance" else share) for cause, part in parts.items()}
    return Lost(kept, of_site, shaded_kwh + sum(parts.values()) - sum(kept.values()))
