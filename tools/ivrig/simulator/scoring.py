"""Scoring the alarms on a trial site against the faults that were planted there."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from ivrig.simulator.faults import DAY_S, Fault, total
from ivrig.simulator.module import Module
from ivrig.simulator.trial import SEVERE_DAYS, Trial, small_fault_from
from ivrig.simulator.weather import weather_at
from ivwatch import drift
from ivwatch.alarm import CAUSES
from ivwatch.settings.drift import DriftSettings
from ivwatch.store.alarms import list_alarms
from ivwatch.store.drift_tables import summaries
from ivwatch.store.tables import modules

SUNNY_W_M2 = 350
SUNNY_HOURS = 5
# Sunny days until an alarm is due, and how far off its loss may be: for a small fault, and for a severe one.
_DUE = {False: (5, 0.25), True: (2, 0.1)}
_SEVERE_PERCENT = 30
_BASELINE_DAYS = 14
# An alarm takes some sunny days, so it may come this long after what caused it has gone.
_LATE_S = 5 * DAY_S

# The kinds of alarm that name a planted fault, where that is not its own kind alone.
_NAMES = {
    "pid": ("shunt", "voltage_loss"),
    "pid_even": ("shunt", "voltage_loss"),
    "half_open": ("current_loss", "mismatch"),
    "dirt_band": ("current_loss", "mismatch"),
    "row_shade": ("shading",),
    "chimney": ("shading",),
    "snow": ("current_loss", "mismatch", "no_output", "low_output"),
}
# Surroundings come and go, and may rightly raise an alarm each time.
_RETURNING = ("row_shade", "chimney", "dirt_band")

Alarm = dict[str, Any]


class Due(NamedTuple):
    """A module's fault, the end of the sunny day by which it must be an alarm, and its loss by then."""

    module: Module
    fault: Fault
    deadline: int
    loss_percent: float
    tolerance: float

    def priced(self, loss_percent: float | None) -> bool:
        """Whether this is near enough to the truth."""
        return loss_percent is not None and abs(loss_percent / self.loss_percent - 1) <= self.tolerance


class Outcome(NamedTuple):
    """What a method made of a fault by its deadline, and by the end, of the energy that it cost."""

    due: Due
    in_time: bool
    named: bool
    loss_right: bool
    reported_percent: float | None = None
    kwh: float | None = None
    true_kwh: float | None = None


@dataclass
class Score:
    """One method on one site. `site_fault_alarms` are those that the site's own faults and snow set off."""

    method: str
    site: Trial
    site_faults: int = 0
    site_fault_alarms: int = 0
    false_alarms: list[Alarm] = field(default_factory=list)
    faults: list[Outcome] = field(default_factory=list)


def score(engine: sa.Engine, site: Trial) -> Score:
    """The detector's score, from a store that holds the site's sweeps, unjudged."""
    for module in site.modules:
        watts = module.rated_watts() if site.nameplates else None
        drift.describe_module(
            engine, module.device, nameplate_w=watts, bifacial=module.design.bifaciality > 0
        )
    outcomes = [_by_deadline(engine, due) for due in dues(site, _end_of_baselines(engine, site))]
    drift.catch_up(engine, DriftSettings(), site.end + DAY_S)
    alarms = list_alarms(engine, cleared=True)

    of_site = [fault for fault in site.modules[0].site.faults if fault.kind != "ground_snow"]
    of_site = [fault for fault in of_site if site.start < fault.start < site.end - _LATE_S]
    result = Score("ivwatch", site, len(of_site))
    planted: dict[str | None, list[Fault]] = {module.device: list(module.faults) for module in site.modules}
    planted[None] = [fault for module in site.modules for fault in module.faults if fault.kind in _RETURNING]
    for alarm in alarms:
        explaining = [fault for fault in planted[alarm["module"]] if _explains(fault, alarm, site)]
        shared = any(_explains(fault, alarm, site) for fault in site.modules[0].site.faults)
        # A module alone under snow has a true alarm, which does not use up that of its own fault.
        if shared and site.surroundings == "snow" and len(site.modules) == 1 and alarm["cleared"]:
            explaining = []
        if explaining and not any(
            fault.kind in _RETURNING and fault not in site.faults.values() for fault in explaining
        ):
            planted[alarm["module"]].remove(explaining[0])
        elif not explaining and shared:
            result.site_fault_alarms += 1
        # Where a whole site has one fault, blaming a single module for it is false, unless it is snow.
        if not explaining and not (shared and (not alarm["module"] or site.surroundings == "snow")):
            result.false_alarms.append(alarm)
    result.faults = [_with_energy(outcome, alarms, site) for outcome in outcomes]
    return result


def dues(site: Trial, baseline_end: int = 0) -> list[Due]:
    """The planted faults that come due, in order. One from the first day waits for the baseline."""
    found = []
    for module in site.modules:
        if not (fault := site.faults.get(module.device)):
            continue
        severe = site.days == SEVERE_DAYS
        start = fault.start or baseline_end
        days = list(range(start, start + int(fault.ramp_days + 2) * DAY_S, DAY_S))
        large = module.loss_percent(fault, days) >= (
            _SEVERE_PERCENT if severe else small_fault_from(site.kind, fault)
        )
        count, tolerance = _DUE[severe]
        sunny = _sunny_days(module, days[int(np.argmax(large))], site.end)
        # A northern winter may not have enough sunny days left.
        if large.any() and len(sunny) >= count:
            deadline = (sunny[count - 1] + 1) * DAY_S
            found.append(
                Due(module, fault, deadline, float(module.loss_percent(fault, [deadline])[0]), tolerance)
            )
    return sorted(found, key=lambda due: due.deadline)


def during(fault: Fault, time: int) -> bool:
    """Whether an alarm at this time can be the fault's."""
    return fault.start <= time and (fault.end is None or time < fault.end + _LATE_S)


def _sunny_days(module: Module, start: int, end: int) -> list[int]:
    """Days on which the sun shines, and no snow lies on the module."""
    hours, site = np.arange(start // 3600 + 1, end // 3600) * 3600, module.site
    light = weather_at(hours, climate=site.climate, tilt=site.tilt, seed=site.seed).plane_w_m2
    clear = total(site.faults, "snow", hours) + total(site.faults, "snow", hours - 2 * DAY_S) == 0
    days, counts = np.unique(hours[(light > SUNNY_W_M2) & clear] // DAY_S, return_counts=True)
    return list(days[counts >= SUNNY_HOURS].tolist())


def _end_of_baselines(engine: sa.Engine, site: Trial) -> int:
    """Of the modules that have one, if a fault is there from the first day."""
    if all(fault.start for fault in site.faults.values()):
        return 0
    ends = (
        sa.select(sa.func.max(summaries.c.baseline_last_day))
        .join(modules)
        .where(modules.c.site == site.modules[0].site.name)
    )
    for day in range(site.start // DAY_S + _BASELINE_DAYS, site.end // DAY_S):
        drift.catch_up(engine, DriftSettings(), day * DAY_S)
        with engine.connect() as connection:
            learning = sa.select(sa.func.count()).where(
                summaries.c.state == "learning", summaries.c.open_alarms == 0
            )
            if not connection.scalar(learning):
                return max(connection.scalar(ends) or 0, day - 1) * DAY_S + DAY_S
    return site.start + _BASELINE_DAYS * DAY_S


def _by_deadline(engine: sa.Engine, due: Due) -> Outcome:
    drift.catch_up(engine, DriftSettings(), due.deadline)
    own = [alarm for alarm in list_alarms(engine) if alarm["module"] == due.module.device]
    since = [alarm for alarm in own if alarm["raised"] >= due.fault.start and alarm["kind"] in CAUSES]
    named = [alarm for alarm in since if _names(due.fault, alarm)]
    # A severe loss must be an alarm with the right size, whatever it is called.
    priced = since if due.tolerance == _DUE[True][1] else named
    reported = max((alarm["loss_percent"] for alarm in priced), default=None)
    return Outcome(due, bool(since), bool(named), due.priced(reported), reported)


def _with_energy(outcome: Outcome, alarms: list[Alarm], site: Trial) -> Outcome:
    module, fault = outcome.due.module, outcome.due.fault
    own = [
        x
        for x in alarms
        if x["module"] == module.device and x["raised"] >= fault.start and _explains(fault, x, site)
    ]
    others = [other for other in module.faults + module.site.faults if other != fault]
    start = max(fault.start, site.start)
    true_kwh = module.energy_kwh(others, start, site.end) - module.energy_kwh(
        [*others, fault], start, site.end
    )
    return outcome._replace(kwh=sum(alarm["lost_kwh"] or 0 for alarm in own), true_kwh=true_kwh)


def _names(fault: Fault, alarm: Alarm) -> bool:
    if fault.kind == "irradiance_sensor":
        # A pyranometer that reads high for a whole site is, to the curves, the same thing as soiling.
        return bool(alarm["kind"] == ("sensor" if fault.size < 0 else "current_loss"))
    return alarm["kind"] in _NAMES.get(fault.kind, (fault.kind,))


def _explains(fault: Fault, alarm: Alarm, site: Trial) -> bool:
    severe = site.days == SEVERE_DAYS and alarm["kind"] in CAUSES
    return (severe or _names(fault, alarm)) and during(fault, alarm["raised"])
