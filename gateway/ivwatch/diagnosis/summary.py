"""A module's history under judgement: its days in the ledger, and the latest word on it."""

from collections.abc import Sequence
from math import exp, isfinite, nan
from typing import Any

import msgspec
import numpy as np

from ivwatch.alarm import CAUSES, CORRECTED, Finding
from ivwatch.diagnosis.detector import Detector, Ended, Entry, added
from ivwatch.diagnosis.findings import Prices, as_finding
from ivwatch.diagnosis.outlook import Outlook
from ivwatch.diagnosis.reading import Reading, Shared, Subject
from ivwatch.losses import ledger
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.daily import Factor
from ivwatch.losses.signs import LARGE, Losses

_HOURS_DAYS = 7
# White clouds can brighten an hour or two of a day, but the third brightest stays at about this.
# So do the brightest days of a month, or of a longer time the same share of them.
_PEAK_DAYS, _MOST_PEAK_DAYS, _DAYS_PER_PEAK = 3, 15, 12
_PEAK_SUNS, _FAIR_PEAK = 0.95, 0.7
_LEAST_BRIGHTER = 0.9
# A day's current is left out of the corrected values if its error, or a gain, is larger than these, in %.
_VAGUE_CURRENT = 2
_INCREDIBLE_GAIN = 10
_POWER_PER_VOLTAGE = 1.45


class Account(msgspec.Struct, array_like=True):
    """All that is carried from one day of a module or site to the next."""

    detector: Detector = msgspec.field(default_factory=Detector)
    expected_kwh: float = 0.0
    lost_kwh: float = 0.0
    # The hours of light in each of the last days.
    hours: list[int] = []
    # The peaks of the brightest days under this baseline, in its suns, if it has no pyranometer.
    peaks: list[float] = []
    # How many days had a fair one; None once a pyranometer has been read.
    peaked: int | None = 0
    # The last sweep of the last day that was judged, and why the days since were not.
    judged: int | None = None
    unjudged: str = ""
    has_peers: bool = False
    site: Losses = {}
    outlook: Outlook = msgspec.field(default_factory=Outlook)
    # See Yardstick.brighter.
    rated: float = 0.0

    def take(self, reading: Reading, subject: Subject, age_days: int, site: Shared, hours: int) -> Entry:
        """Take in the next day."""
        self.rated = subject.yardstick.brighter
        entry = self.detector.step(reading, subject, age_days, site, self.brighter())
        self.expected_kwh += entry.expected_kwh
        self.lost_kwh += entry.lost_kwh
        self.outlook.take(reading, entry, site, self.detector, hours)
        self.hours = [*self.hours[1 - _HOURS_DAYS :], hours] if hours else self.hours
        self.site = site.standing
        day = reading.day
        self._note_peak(day.peak_suns, subject.has_irradiance)
        if entry.losses and reading.learnt and day.sunny >= 0.5:
            self.judged, self.unjudged, self.has_peers = reading.last, "", reading.compared[Factor.LIGHT]
        elif day.sunny >= 0.5:
            self.unjudged = "shade or changing light spoilt the sunny days"
        else:
            self.unjudged = self.unjudged or "too few sweeps in good light"
        return entry

    def take_for_site(self, reading: Reading, subject: Subject, common: np.void) -> tuple[Ended, Shared]:
        """Take in a site's day, which is a record of peers.COMMON. Returns also what its modules share."""
        detector = self.detector
        if not detector.shade.watch.episode:
            detector.shade.silent = not common["crowd"]
        entry = detector.step(reading, subject, int(common["age"]), Shared(), self.brighter())
        self._note_peak(reading.day.peak_suns, bool(np.isfinite(common["hours"][Factor.CURRENT]).any()))
        # Ageing is in the site's loss, though it is no alarm.
        standing = added({}, detector.causes.standing(), detector.aged)
        shared = Shared(
            added({}, entry.losses),
            standing,
            entry.dimming,
            detector.causes.large and bool(entry.losses),
            bool(common["patchy"]),
        )
        return entry.ended, shared

    def anew(self) -> "Account":
        """The account with which a new baseline begins."""
        outlook = Outlook(self.outlook.seasons)
        return Account(
            expected_kwh=self.expected_kwh, lost_kwh=self.lost_kwh, hours=self.hours, outlook=outlook
        )

    def brighter(self) -> float:
        """STC, in the suns of a baseline that had no pyranometer and took its brightest light for it."""
        if self.peaked is None or len(self.peaks) < _PEAK_DAYS:
            return max(1.0, self.rated)
        rank = min(max(_PEAK_DAYS, self.peaked // _DAYS_PER_PEAK), _MOST_PEAK_DAYS)
        return max(_LEAST_BRIGHTER, self.peaks[-rank] / _PEAK_SUNS, self.rated)

    def _note_peak(self, suns: float, has_irradiance: bool) -> None:
        if has_irradiance:
            self.peaks, self.peaked = [], None
        elif isfinite(suns) and self.peaked is not None:
            self.peaks = sorted([*self.peaks, suns])[-_MOST_PEAK_DAYS:]
            # A dark winter is no reason to look further down the list.
            self.peaked += suns > _FAIR_PEAK * self.peaks[-1]

    def standing(self) -> tuple[Losses, Losses]:
        """The % of the power that each cause takes as things stand: in all, and by the module's own fault."""
        own = self.detector.causes.standing()
        # Only a module that is plainly better off than its site has less than the site's loss.
        kept = {
            cause: loss if loss < -0.3 * self.site.get(cause, 0) else max(loss, 0.0)
            for cause, loss in own.items()
        }
        losses = added(kept, self.detector.aged, self.site)
        whole = ledger.shares(losses)
        return whole, {cause: whole[cause] * loss / losses[cause] for cause, loss in kept.items() if loss > 0}

    def findings(self, episodes: Ended, prices: Prices) -> list[Finding]:
        """These episodes as alarms, priced by what is known now."""
        shares = self.standing()[1] if episodes else {}
        told = [
            (name, episode)
            for name, episode in episodes
            if name != "shading" or not self.detector.shade.silent
        ]
        return [as_finding(name, episode, self.detector, prices, shares) for name, episode in told]

    def usual_hours(self) -> int:
        """The hours, as bits, that had light on most of the days."""
        return sum(
            1 << hour
            for hour in range(24)
            if 2 * sum(day >> hour & 1 for day in self.hours) > len(self.hours)
        )


def day_columns(reading: Reading, entry: Entry, prices: Prices) -> dict[str, float | None]:
    """A row of the daily table: the ledger, and the module at STC as that day shows it."""
    known = reading.learnt or prices.watts
    columns: dict[str, float | None] = dict.fromkeys(CORRECTED)
    columns |= {
        "expected_kwh": entry.expected_kwh if known else None,
        "lost_kwh": entry.lost_kwh if known else None,
    }
    shares = ledger.shares(entry.losses)
    if not (reading.learnt or any(shares.values())):
        shares = {}
    columns |= {f"{cause}_percent": shares.get(cause) for cause in CAUSES}
    columns["loss_percent"] = sum(shares.values()) if shares else None
    if prices.baseline and shares:
        columns |= _corrected(reading, entry.losses, prices, prices.baseline)
    return columns


def _corrected(
    reading: Reading, losses: Losses, prices: Prices, baseline: Baseline
) -> dict[str, float | None]:
    """By the raw readings, so that the seasons stay in, and a year later cancel."""
    reference, (current, voltage, *_, fill) = baseline.reference, reading.raw[: Factor.KNEE]
    own = {cause: max(losses.get(cause, 0.0), 0.0) for cause in CAUSES}
    if prices.yardstick.loss:
        own[prices.yardstick.cause] = max(own[prices.yardstick.cause] - prices.yardstick.loss, 0.0)
    series, leak, total = own["series_resistance"], own["shunt"], sum(own.values())
    if total < LARGE:
        moved = reading.day.as_series if series > leak else reading.day.as_leak if leak else 1.0
        total = sum(loss for loss in (current, voltage, fill * moved) if isfinite(loss))
        if current < -_INCREDIBLE_GAIN or reading.day.error[Factor.CURRENT] > _VAGUE_CURRENT:
            total = nan
    values = (
        float(baseline.stc.p_mp) * _left(total),
        reference.i_sc * _left(current),
        reference.v_oc * _left(voltage / (1 if own["bypass_diode"] else _POWER_PER_VOLTAGE)),
        reference.rs + (prices.resistance("series_resistance", series) if series else 0),
        reference.gsh + (prices.resistance("shunt", leak) if leak else 0),
    )
    known = zip(CORRECTED, values, strict=True)
    # A module that gives nothing shows no resistances.
    return {
        name: x if isfinite(x) and not (own["no_output"] and name in ("rs", "gsh")) else None
        for name, x in known
    }


def _left(loss: float) -> float:
    return exp(-loss / 100) if loss > -1000 else nan


def summarise(account: Account, prices: Prices, alarms: Sequence[Finding]) -> dict[str, Any]:
    """Columns of the summaries table, given the open alarms."""
    baseline, watts = prices.baseline, prices.watts
    shares = account.standing()[0] if baseline or alarms else {}
    total = sum(shares.values()) if shares else None
    values: dict[str, Any] = {
        "state": "watching" if baseline else "learning",
        "hours": account.usual_hours(),
        "judged": account.judged,
        "unjudged": account.unjudged,
        "doubtful": account.detector.doubtful(),
        "baseline_note": " ".join(f"{x}." for x in (prices.yardstick.reason, prices.yardstick.former) if x)
        or None,
        "expected_w": watts,
        "loss_percent": total,
        "loss_w": watts * total / 100 if watts and total is not None else None,
        "expected_kwh": account.expected_kwh if watts or account.lost_kwh else None,
        "lost_kwh": account.lost_kwh if watts or account.lost_kwh else None,
        **{
            f"{cause}_w": watts * shares[cause] / 100 if watts and cause in shares else None
            for cause in CAUSES
        },
        **{f"baseline_{name}": None for name in CORRECTED},
        **account.outlook.columns(watts, alarms),
    }
    if baseline is None:
        waiting = "Until the baseline is learnt, only gross faults, steps, disputes and silence raise alarms."
        return values | {"blind_spots": [waiting]}
    reference = baseline.reference
    at_stc = (float(baseline.stc.p_mp), reference.i_sc, reference.v_oc, reference.rs, reference.gsh)
    values |= {f"baseline_{name}": value for name, value in zip(CORRECTED, at_stc, strict=True)}
    return values | {"blind_spots": _blind_spots(baseline, account)}


def _blind_spots(baseline: Baseline, account: Account) -> list[str]:
    spots, has_peers, fitted = [], account.has_peers, baseline.fitted
    if not fitted:
        spots.append(
            "With key points and no curves, steps in the curve and errors of measurement cannot be seen, "
            "and series resistance is told from a weak cell by Vmp alone."
        )
    if not baseline.reference.has_irradiance:
        spots.append(
            "Without an irradiance reading, "
            + (
                "soiling of the whole site"
                if has_peers
                else "soiling or any other loss of current, even of all of it,"
            )
            + " cannot be seen, there is no degradation rate, and watts take the brightest light as STC."
        )
    if not baseline.reference.has_temperature:
        spots.append(
            "Without a temperature reading, a loss of voltage "
            + ("that the whole site shares " if has_peers else "")
            + "cannot be told from heat. A conducting bypass diode can."
        )
    if baseline.reference.has_irradiance and not has_peers:
        spots.append(
            "With no peers at its site, soiling cannot be told from an irradiance sensor that reads high."
        )
    if account.detector.causes.severe:
        spots.append("While so much of the power is lost, smaller faults are not judged.")
    return spots
