"""Episodes as alarms: their sizes in the module's own units, their cost, and their evidence in words."""

from math import exp, isfinite
from typing import Any, NamedTuple

from ivwatch.alarm import Finding
from ivwatch.diagnosis.cusum import Episode
from ivwatch.diagnosis.detector import Detector
from ivwatch.diagnosis.instruments import CHECKS
from ivwatch.losses import ledger, resistances
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.signs import LARGE, Losses
from ivwatch.losses.yardsticks import Yardstick

_WORDINGS = {
    "series_resistance": "The series resistance is up by {}",
    "shunt": "The shunt resistance has fallen{}, which costs most in weak light",
    "current_loss": "The current is {} low for the light",
    "voltage_loss": "The power is {} low by a loss of open-circuit voltage",
    "bypass_diode": "{} of the cells give no voltage",
    "mismatch": "Steps and bends in the curve cost {} of the power",
    "no_output": "The output is {} short, in light that a sensor or other modules show",
    "low_output": "The output is {} short, and no one cause explains it",
}
_PID = " With the lower open-circuit voltage, that is the mark of potential-induced degradation (PID)."


class Prices(NamedTuple):
    """What turns a loss into watts. A site has no `baseline`, and its yardstick is the sum of its modules'.

    STC has turned out to be `brighter` than a baseline without a pyranometer took it to be.
    """

    yardstick: Yardstick
    baseline: Baseline | None = None
    brighter: float = 1.0

    @property
    def watts(self) -> float | None:
        """The sound power at STC."""
        return self.yardstick.watts and self.yardstick.watts * self.brighter

    def resistance(self, cause: str, loss: float) -> float:
        """The ohms in series, or the siemens across, that have this loss at STC."""
        assert self.baseline
        ohm = float(self.baseline.stc.v_mp / self.baseline.stc.i_mp) / self.brighter
        size = float(resistances.size_of(loss, leak=cause == "shunt"))
        return size / ohm if cause == "shunt" else size * ohm


def as_finding(name: str, episode: Episode, detector: Detector, prices: Prices, shares: Losses) -> Finding:
    """An open alarm costs what `shares` has for its cause, in %; a cleared one, the most that it did."""
    times: dict[str, Any] = {"onset": episode.onset, "raised": episode.raised, "cleared": episode.cleared}
    seen = f"Raised after {max(episode.days, 1)} sunny days"
    if check := CHECKS.get(name):
        size = detector.sizes[name] if episode.cleared is None else episode.peak
        size = 100 * (exp(min(size, 500) / 100) - 1) if name.startswith("pyranometer") else size
        evidence = f"{check.wording.format(size)}. {seen} above {episode.threshold:.2g} {check.unit}."
        return Finding(kind=check.kind, test=name, size=size, unit=check.unit, evidence=evidence, **times)
    kwh = episode.kwh if prices.watts or name == "shading" else None
    if name == "shading":
        shade = detector.shade
        size = shade.size() if episode.cleared is None else episode.peak
        when = _hours(shade.hours()) if episode.cleared is None else ""
        what = "Shade takes" if shade.returning else "At changing hours, a loss with no sign of shade takes"
        return Finding(
            kind="shading" if shade.returning else "low_output",
            test=name,
            size=size,
            unit="% of kWh",
            loss_percent=size,
            lost_kwh=kwh,
            evidence=f"{what} {size:.1f} % of a sunny day's energy{when}. "
            f"{seen} above {episode.threshold:g} %.",
            **times,
        )

    loss = max(detector.causes.standing().get(name, 0.0), 0.0) if episode.cleared is None else episode.peak
    share = shares.get(name, 0.0) if episode.cleared is None else ledger.percent(loss)
    size, unit = ledger.percent(loss), "%"
    inborn = prices.yardstick.loss and prices.yardstick.cause == name
    if name in ("series_resistance", "shunt"):
        unit = "% of Pmp"
        if prices.baseline and not inborn:
            size, unit = prices.resistance(name, loss), "ohm"
            size, unit = (1000 * size, "mS") if name == "shunt" else (size, unit)
    amount = f"{size:.3g} {unit}"
    if name == "shunt":
        ohm = float(f"{1000 / size:.3g}") if unit == "mS" and size > 0 else None
        amount = f", as if {ohm:g} ohm lay across the module" if ohm else ""
    evidence = f"{_WORDINGS[name].format(amount)}." + _PID * (name == "shunt" and detector.causes.pid > 0.5)
    if inborn:
        evidence = f"{prices.yardstick.reason}. {evidence}"
    limit = ledger.percent(episode.threshold) if episode.threshold >= LARGE else episode.threshold
    return Finding(
        kind=name,
        test=name,
        size=size if isfinite(size) else None,
        unit=unit,
        loss_w=prices.watts and prices.watts * share / 100,
        loss_percent=share,
        lost_kwh=kwh,
        evidence=f"{evidence} {seen} with a loss above {limit:.2g} % of the power.",
        **times,
    )


def _hours(bits: int) -> str:
    """Such as ", from 13:00 to 15:00 and from 20:00 to 21:00 UTC"."""
    spans = []
    for hour in range(24):
        if bits >> hour & 1 and not bits >> (hour - 1) % 24 & 1:
            end = next(later for later in range(hour, hour + 25) if not bits >> later % 24 & 1)
            spans.append(f"from {hour:02}:00 to {end % 24:02}:00")
    return f", {' and '.join(spans)} UTC" if spans else ""
