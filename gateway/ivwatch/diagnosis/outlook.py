"""The ledger carried forward: a module's sound energy in a year, and how much of it open alarms would take.

A day's sound energy is taken as mean + swing x cos(the season). Both start from what is typical and give way
to the days on record, so a winter's or a summer's days move the mean little, and a whole year's settle it.
"""

from collections.abc import Sequence
from math import cos, pi, sqrt

import msgspec

from ivwatch.alarm import Finding
from ivwatch.days import DAY_S, HOUR_S, YEAR_DAYS
from ivwatch.diagnosis.detector import SNOW_LIES_S, Detector, Entry, added
from ivwatch.diagnosis.reading import Reading, Shared
from ivwatch.losses import ledger
from ivwatch.losses.signs import LARGE

TYPICAL_KWH_PER_KW = 1300
# The columns of the summaries table that `Outlook.columns` fills.
COLUMNS = (
    *("year_kwh", "year_error", "year_days"),
    *("year_fault_kwh", "year_shade_kwh", "year_site_fault_kwh", "year_site_shade_kwh"),
)

_SOLSTICE_DAY = 171.5
# Standard deviations, as shares of the typical day: of a site's mean and swing, of one day's weather
# (doubled, since it comes in spells), and of the weather that no number of days averages out.
_MEAN, _SWING, _DAY, _LASTING = 0.3, 0.4, 0.8, 0.04
# A day with fewer hours of light was not swept from dawn to dusk.
_WHOLE_DAY_HOURS = 5
# The weight that a site's day keeps for each later one. Dirt comes and goes within weeks.
_SITE_MEMORY = 0.7


class Seasons(msgspec.Struct, array_like=True):
    """The sums of the regression of a day's sound kWh on the season."""

    days: int = 0
    season: float = 0.0
    squares: float = 0.0
    kwh: float = 0.0
    products: float = 0.0

    def take(self, time: int, kwh: float) -> None:
        """Take in a whole day."""
        season = cos(2 * pi * (time / DAY_S - _SOLSTICE_DAY) / YEAR_DAYS)
        self.days += 1
        self.season += season
        self.squares += season**2
        self.kwh += kwh
        self.products += season * kwh

    def year(self, watts: float) -> tuple[float, float]:
        """The kWh of a year, and two standard errors of that in %, for a module of these watts at STC."""
        typical = watts / 1000 * TYPICAL_KWH_PER_KW / YEAR_DAYS
        weight = 1 / (_DAY**2 + self.days * _LASTING**2)
        of_mean, of_swing = 1 / _MEAN**2 + weight * self.days, 1 / _SWING**2 + weight * self.squares
        of_both = weight * self.season
        variance = 1 / (of_mean - of_both**2 / of_swing)
        seen = weight * (self.kwh - self.products * of_both / of_swing)
        mean = max(variance * (typical / _MEAN**2 + seen), 0.01 * typical)
        return YEAR_DAYS * mean, 200 * sqrt(variance) * max(typical / mean, 1)


class Ratio(msgspec.Struct, array_like=True):
    """One sum of kWh over another."""

    part: float = 0.0
    whole: float = 0.0

    def plus(self, part: float, whole: float, kept: float = 1.0) -> "Ratio":
        """With a day more, beside which the others keep this much of their weight."""
        return Ratio(kept * self.part + part, kept * self.whole + whole)

    def value(self, otherwise: float = 0.0) -> float:
        """The ratio, if there is one."""
        return self.part / self.whole if self.whole > 0 else otherwise


class Outlook(msgspec.Struct, array_like=True):
    """What the present losses have taken of the energy, each since it began.

    `fault` is against what the loss at STC would have taken, so that it follows a fault that grows. A `large`
    loss begins it anew.
    """

    seasons: Seasons = msgspec.field(default_factory=Seasons)
    fault: Ratio = msgspec.field(default_factory=Ratio)
    shade: Ratio = msgspec.field(default_factory=Ratio)
    site_fault: Ratio = msgspec.field(default_factory=Ratio)
    site_shade: Ratio = msgspec.field(default_factory=Ratio)
    large: bool = False
    frost: int = 0

    def take(self, reading: Reading, entry: Entry, site: Shared, detector: Detector, hours: int) -> None:
        """Take in a day that the detector has just weighed."""
        causes, expected = detector.causes, entry.expected_kwh
        # A dead module has no hours of light. Its expected energy is by its sensor or its peers.
        swept = hours.bit_count() or (reading.last - reading.first) / HOUR_S + 1
        if swept >= _WHOLE_DAY_HOURS and expected > 0:
            self.seasons.take(reading.last, expected)
        self.frost = reading.last if reading.day.frost else self.frost
        dimming, of_site = sum(entry.dimming.values()), sum(site.dimming.values())
        if (site.covered or of_site > LARGE) and reading.last - self.frost < SNOW_LIES_S:
            # Snow does not lie for a year.
            self.site_fault = Ratio()
            return
        steady = max(entry.lost_kwh - reading.day.shaded_kwh, 0.0) if dimming + of_site > 0 else 0.0
        site_fault = steady and steady * of_site / (dimming + of_site)
        shade = entry.lost_kwh - steady
        site_shade = min(shade, 1.5 * reading.site_shaded * expected)
        fault, shade = steady - site_fault, shade - site_shade
        if causes.severe:
            fault, shade = fault + shade, 0.0

        loss = sum(added({}, causes.costing()).values())
        large = bool(causes.severe or causes.unconfirmed)
        if large != self.large or not loss:
            self.fault, self.large = Ratio(), large
        if loss and dimming:
            at_stc = ledger.percent(loss + of_site) / 100 * loss / (loss + of_site)
            self.fault = self.fault.plus(fault, at_stc * expected)
        self.shade = self.shade.plus(shade, expected) if detector.shade.watch.active else Ratio()
        self.site_fault = self.site_fault.plus(site_fault, expected, _SITE_MEMORY) if of_site else Ratio()
        self.site_shade = self.site_shade.plus(site_shade, expected)

    def columns(self, watts: float | None, alarms: Sequence[Finding]) -> dict[str, float | None]:
        """COLUMNS, for a module of these watts at STC with these open alarms."""
        if not watts:
            return dict.fromkeys(COLUMNS)
        kwh, error = self.seasons.year(watts)
        at_stc = sum(alarm.loss_percent or 0 for alarm in alarms if alarm.test != "shading")
        shares = (
            min(at_stc / 100 * self.fault.value(1.0), 1.0),
            self.shade.value() * any(alarm.test == "shading" for alarm in alarms),
            self.site_fault.value(),
            self.site_shade.value(),
        )
        parts = (kwh * share / max(sum(shares), 1.0) for share in shares)
        return dict(zip(COLUMNS, (kwh, error, self.seasons.days, *parts), strict=True))
