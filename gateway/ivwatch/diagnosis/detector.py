"""The detector of a module or a site: days in, in order; entries of the ledger and episodes out."""

from math import exp, inf, isfinite, log, nan
from typing import NamedTuple

import msgspec

from ivwatch.days import DAY_S, HOUR_S
from ivwatch.diagnosis import instruments
from ivwatch.diagnosis.causes import Causes
from ivwatch.diagnosis.cusum import Episode, Watch
from ivwatch.diagnosis.ground import Ground
from ivwatch.diagnosis.normal import Normal, aged_by
from ivwatch.diagnosis.reading import Reading, Shared, Subject
from ivwatch.diagnosis.shade import THRESHOLD, Shade
from ivwatch.losses import energy, ledger
from ivwatch.losses.daily import Factor
from ivwatch.losses.learning import LEAKING
from ivwatch.losses.signs import LARGE, NOTHING_LEFT, Losses, Signs
from ivwatch.losses.yardsticks import Yardstick

# Snow leaves some modules this many sunny days after the others.
_THAW_DAYS = 4
SNOW_LIES_S = 21 * DAY_S
# A module without a baseline is judged by a typical fill factor, which may be this far from its own.
_TYPICAL_ERROR = 8.0
# On a day too dull to judge, a module that gives less than this share of its energy has lost the rest.
_PLAINLY_SHORT = 0.3
_MORE_CELLS = 1.2
_EVEN = ("bypass_diode", "voltage_loss")
_OF_CURRENT = [Factor.CURRENT, Factor.LIGHT]
_OF_VOLTAGE = [Factor.VOLTAGE, Factor.WARMTH]
_OF_FILL = [Factor.FILL, Factor.KNEE, Factor.SERIES, Factor.DIM]

Ended = list[tuple[str, Episode]]


class Entry(NamedTuple):
    """A day in the ledger, with the site's losses in it. `losses` is empty if the day could not be judged."""

    losses: Losses
    dimming: Losses
    expected_kwh: float
    lost_kwh: float
    ended: Ended


class Detector(msgspec.Struct, array_like=True):
    """All that must be remembered from one day to the next, under one baseline."""

    normal: Normal = msgspec.field(default_factory=Normal)
    causes: Causes = msgspec.field(default_factory=Causes)
    shade: Shade = msgspec.field(default_factory=Shade)
    checks: dict[str, Watch] = msgspec.field(
        default_factory=lambda: {name: Watch() for name in instruments.CHECKS}
    )
    # The latest size of what each check tests, and the losses that are age.
    sizes: dict[str, float] = {}
    aged: Losses = {}
    thaw_days: int = 0
    # The time of the last day of frost.
    frost: int = 0
    film: instruments.Film = msgspec.field(default_factory=instruments.Film)
    ground: Ground = msgspec.field(default_factory=Ground)

    def step(
        self, reading: Reading, subject: Subject, age_days: int, site: Shared, brighter: float = 1
    ) -> Entry:
        """Weigh a day, `age_days` after the baseline or, up to 0, in it. For `brighter`, see Prices."""
        self.frost = reading.last if reading.day.frost or (subject.frosty and age_days <= 0) else self.frost
        alone = not (reading.compared[Factor.CURRENT] or self.normal.has_peers(reading))
        if subject.bifacial and subject.frosty and alone:
            reading, subject = self._on_bare_ground(reading), subject._replace(frosty=not self.ground.bare)
        day, ended = reading.day, []
        spoilt = {instruments.CHECKS[name].spoils for name, watch in self.checks.items() if watch.suspicious}
        excess = self.normal.excess(
            reading, subject, age_days, spoilt, snow=self._lit_by_snow(reading, subject)
        )
        signs = excess.signs
        doubtful = 0.0 if reading.learnt else _doubtful_current(signs)
        losses, pid = self.causes.split(
            signs._replace(current=signs.current - doubtful), excess.fill.weight, brighter
        )
        losses = ledger.in_light(losses, brighter)
        sound_kwh, shaded_kwh = self._energy(reading, subject)
        if not reading.learnt:
            losses = _without_baseline(losses, doubtful, reading, subject.yardstick.watts)
        elif losses and subject.yardstick.loss:
            losses = _with_inborn(losses, excess.signs, subject.yardstick)
        total = sum(losses.values())
        if total > LARGE / 2 and not self.causes.severe and self.shade.explains(reading):
            losses, total, shaded_kwh = {}, 0.0, max(sound_kwh - day.kwh, shaded_kwh)

        self.thaw_days = (
            _THAW_DAYS if site.covered else self.thaw_days - (self.thaw_days > 0 and day.sunny > 0.5)
        )
        snowed = self.thaw_days > 0 and (
            site.covered or day.gross > LARGE / 2 or shaded_kwh > 0.1 * sound_kwh
        )
        if snowed:
            own = dict.fromkeys(losses, 0.0) if site.covered else losses
            dimming = {} if site.covered else energy.in_daylight(losses, day, signs, brighter)
        else:
            slow = site.patchy and not subject.has_irradiance
            # A baseline is normal in its own days, but for a leak.
            judged = age_days > 0 or not reading.learnt or signs.dim > LEAKING
            ended += self.causes.weigh(reading, excess, losses, pid, self.normal, small=judged, slow=slow)
            # A loss at dusk may last, as may a whole day's that one hour of cloud made seem to pass.
            large = day.at_dusk > 1.2 * LARGE or (day.gross > 2 * LARGE and day.sunny >= 1)
            if large and not self.shade.watch.active:
                self.causes.foresee(reading.last - HOUR_S, shaded_kwh)
            own = self.causes.latest if losses else {}
            dimming = energy.in_daylight(self.causes.costing(), day, signs, brighter)
            if not losses and not dimming and day.kwh + shaded_kwh < _PLAINLY_SHORT * sound_kwh:
                dimming = {"low_output": NOTHING_LEFT}
            self._learn(reading, subject, age_days)
            if reading.learnt and day.weight[Factor.CURRENT] >= 0.5 and total < LARGE:
                self.film.follow(reading.raw[Factor.CURRENT], learning=age_days <= 0)
            ended += self._check(
                reading, subject, sound=age_days > 0 and total < LARGE / 2 and day.uneven < 0.5
            )

        # A large loss may have begun within the day.
        begun = self.causes.unconfirmed and not subject.yardstick.loss
        hourly = begun and _in_its_hours(added(dimming, site.dimming), site, reading, signs)
        most = max(1.1 * day.hourly_kwh - shaded_kwh, 0.0) if hourly else inf
        lost = energy.lost_kwh(day.kwh, shaded_kwh, sound_kwh, dimming, site.dimming, most)
        if not snowed:
            self.causes.charge(lost.own)
            ended += self._weigh_shade(reading, lost)
        if own:
            self.aged = excess.aged
        lost_kwh = lost.shade + lost.steady
        entry = added(own, self.aged, site.losses) if own or site.covered else {}
        return Entry(entry, dimming, day.kwh + lost_kwh, lost_kwh, ended)

    def open(self) -> Ended:
        """The episodes that have not ended, each by its cause or check."""
        return [(name, watch.episode) for name, watch in self._watches().items() if watch.episode]

    def close(self, when: int) -> Ended:
        """End them all, and return them."""
        return [_end(name, watch, when) for name, watch in self._watches().items() if watch.episode]

    def doubtful(self) -> bool:
        """Whether a loss has been seen that is not yet an alarm."""
        return bool(self.causes.unconfirmed) or any(watch.coming for watch in self.causes.watches.values())

    def _wintry(self, reading: Reading) -> bool:
        return reading.last - self.frost < SNOW_LIES_S

    def _lit_by_snow(self, reading: Reading, subject: Subject) -> bool:
        """Whether a gain of current may be the ground's. Even so, it shows that a large loss has gone."""
        if self.causes.large or self.causes.peak("current_loss") > LARGE:
            return False
        return bool(reading.day.frost or (subject.bifacial and self._wintry(reading)))

    def _on_bare_ground(self, reading: Reading) -> Reading:
        faulty = self.causes.watches["current_loss"].active or self.causes.large
        if reading.learnt and not faulty and self.ground.follow(reading, wintry=self._wintry(reading)):
            self.normal.forget(Factor.CURRENT)
        return self.ground.without_snow(reading)

    def _watches(self) -> dict[str, Watch]:
        return {**self.causes.watches, "shading": self.shade.watch, **self.checks}

    def _energy(self, reading: Reading, subject: Subject) -> tuple[float, float]:
        """What a sound module would have given, and what passing losses took."""
        day, yardstick = reading.day, subject.yardstick
        if reading.learnt:
            return day.sound_kwh * exp(yardstick.loss / 100), day.shaded_kwh
        return day.sound_kwh * (yardstick.watts or 0), day.shaded_kwh * (day.marked > 0.5)

    def _learn(self, reading: Reading, subject: Subject, age_days: int) -> None:
        watches = self.causes.watches
        if not reading.learnt or self.causes.large:
            return
        current, voltage = watches["current_loss"], watches["voltage_loss"]
        shape = any(watches[cause].active for cause in ("series_resistance", "shunt", "mismatch"))
        quiet: list[int] = [] if current.active else list(_OF_CURRENT)
        # The days that set a module's place among its peers cannot show how well they did.
        if quiet and age_days <= 0:
            quiet.remove(Factor.LIGHT)
        if not (voltage.active or watches["shunt"].active or current.episode):
            quiet += _OF_VOLTAGE
        if not (shape or current.episode or voltage.episode):
            quiet += _OF_FILL
        self.normal.learn(reading, quiet, aged_by(subject, age_days))

    def _check(self, reading: Reading, subject: Subject, *, sound: bool) -> Ended:
        sizes = instruments.sizes(reading, subject, self.film.loss, sound=sound, wintry=self._wintry(reading))
        ended = []
        for name, value, threshold, noise, weight in sizes:
            watch, check = self.checks[name], instruments.CHECKS[name]
            if not isfinite(value) or (value < threshold and not watch.active):
                continue
            if value > 0.5 * threshold:
                self.sizes[name] = (value + self.sizes.get(name, value)) / 2 if watch.active else value
            if watch.weigh(reading.first, value, threshold, noise, weight, check.rule):
                if watch.episode:
                    ended.append(_end(name, watch, reading.last))
                elif not any(self.checks[other].episode for other in _same_kind(name)):
                    watch.open(reading.last, threshold)
            if watch.episode:
                watch.episode.peak = max(watch.episode.peak, self.sizes[name])
        return ended

    def _weigh_shade(self, reading: Reading, lost: energy.Lost) -> Ended:
        watch, sound_kwh = self.shade.watch, reading.day.kwh + lost.shade + lost.steady
        own_kwh = max(lost.shade - 1.5 * reading.site_shaded * sound_kwh, 0.0)
        if self.causes.watches["shunt"].episode and not self.causes.severe:
            # A leak costs more as the light fails. Under dirt that passes for shade, in some hours or all.
            if not (watch.episode or isfinite(reading.day.light)):
                return []
            beyond = max(own_kwh - lost.own.get("shunt", 0.0) / 2, 0.0)
            own_kwh = own_kwh if watch.episode and beyond else beyond
        # Beside a severe fault, what comes and goes is that fault's, unless it was there before or bends the
        # curves as that fault cannot.
        if severe := self.causes.severe:
            if watch.episode:
                watch.charge(own_kwh)
            elif not (severe in _EVEN and reading.day.marked > 0.5 and reading.day.uneven < 0.5):
                self.causes.watches[severe].charge(own_kwh)
            return []
        if self.shade.weigh(reading, own_kwh, sound_kwh):
            if watch.episode:
                return [_end("shading", watch, reading.last)]
            watch.open(reading.last, THRESHOLD)
        if self.causes.unconfirmed and not watch.episode:
            self.causes.pending.charge(own_kwh)
        elif watch.active:
            watch.charge(own_kwh)
        if watch.episode:
            watch.episode.peak = max(watch.episode.peak, self.shade.size())
        return []


def added(*parts: Losses) -> Losses:
    """The sums by cause."""
    whole = dict(parts[0])
    for losses in parts[1:]:
        for cause, loss in losses.items():
            if loss > 0:
                whole[cause] = whole.get(cause, 0.0) + loss
    return whole


def _in_its_hours(losses: Losses, site: Shared, reading: Reading, signs: Signs) -> bool:
    """Whether a module's own hours show all these losses. Without sensors, some are known otherwise."""
    by_fit = "bypass_diode" in losses and not isfinite(signs.voltage)
    by_site = bool(site.dimming) and not isfinite(reading.raw[Factor.CURRENT] + reading.raw[Factor.VOLTAGE])
    return reading.learnt and not by_fit and not by_site


def _same_kind(name: str) -> list[str]:
    return [
        other for other, check in instruments.CHECKS.items() if check.kind == instruments.CHECKS[name].kind
    ]


def _end(name: str, watch: Watch, when: int) -> tuple[str, Episode]:
    episode = watch.release()
    assert episode
    episode.cleared = max(when, episode.raised)
    return name, episode


def _with_inborn(losses: Losses, signs: Signs, yardstick: Yardstick) -> Losses:
    """Add the loss that the baseline had already, unless a gain over that baseline shows it repaired."""
    cause, fill = (
        yardstick.cause,
        signs.fill * (signs.as_series if yardstick.cause == "series_resistance" else 1),
    )
    change = {"current_loss": signs.current, "low_output": sum(losses.values())}.get(cause, fill)
    if cause in ("bypass_diode", "voltage_loss"):
        change += signs.voltage if isfinite(signs.voltage) else -100 * log(max(signs.working, 0.01))
    left = yardstick.loss + (change if change < -0.2 * yardstick.loss else 0.0)
    kept = {other: max(loss, 0.0) for other, loss in losses.items()}
    if signs.working > _MORE_CELLS and not isfinite(signs.voltage):
        # With more cells than its baseline had, its Voc no longer tells its temperature, nor so its shape.
        kept = {other: loss for other, loss in kept.items() if other == "current_loss"}
    return kept | {cause: kept.get(cause, 0.0) + left * (left > 0.3 * yardstick.loss)}


def _doubtful_current(signs: Signs) -> float:
    """With no baseline, a small loss or gain of current says rather that the module has another voltage."""
    # PID takes voltage too, which passes for a module of less.
    most = 2 * _TYPICAL_ERROR * (1 + 2 * (signs.dim > signs.fill > LARGE))
    return signs.current if abs(signs.current) < most else 0.0


def _without_baseline(losses: Losses, doubtful: float, reading: Reading, watts: float | None) -> Losses:
    """Only what no sound module of any make would show. The `doubtful` loss of current is not in `losses`."""
    total, fill = sum(losses.values()), reading.raw[Factor.FILL]
    plain = not fill < LARGE or "current_loss" in losses or losses.get("bypass_diode", 0) > 0
    if total > LARGE + _TYPICAL_ERROR and plain:
        cause, amps = max(losses, key=losses.__getitem__), (watts or nan) / (reading.typical_w or nan)
        if cause in ("series_resistance", "shunt"):
            moved = ledger.in_light({cause: total}, amps * exp(-doubtful / 50) if amps > 0 else 1)[cause]
            return {cause: moved + max(doubtful - _TYPICAL_ERROR, 0.0) * (cause == "shunt") / 2}
        return {cause: total + doubtful / 2}
    if reading.day.uneven > 0.5 and isfinite(fill):
        return {"mismatch": max(fill, _TYPICAL_ERROR / 2)}
    return dict.fromkeys(losses, 0.0) if fill < _TYPICAL_ERROR and total < LARGE else {}
