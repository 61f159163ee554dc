"""The detector on simulated fleets, beside a plain threshold on corrected power.

Every curve goes through the real screening, fit, store and detector.
"""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

from ivrig.bench import Options, Table
from ivrig.simulator import plain, populate
from ivrig.simulator.scoring import Score, score
from ivrig.simulator.trial import DAYS, LAYOUT, SEVERE_LAYOUT, severe_trial, trial
from ivwatch.store import open_store

# The detector's limits were set on seeds under 9400. These are kept for the figures.
SEEDS = (9401, 9402)

_QUICK_SITES = (1, 8, 13)
_QUICK_SEVERE = (2, 47, 54)
_MOST_WORKERS = 8
_COLUMNS = ["method", "modules", "module-years", "false alarms", "per 100", "faults"]
_COLUMNS += [
    "in time %",
    "and named %",
    "and loss right %",
    "site faults",
    "their alarms",
    "kWh right %",
    "all kWh %",
]


def run_site(seed: int, number: int, severe: bool = False) -> list[Score]:
    """Simulate one site of a trial into a store of its own, and score each method on it."""
    site = (severe_trial if severe else trial)(seed, number)
    with tempfile.TemporaryDirectory(prefix="ivwatch-bench-") as folder:
        engine = open_store(folder)
        try:
            populate(engine, site.modules, site.start, site.end)
            return [score(engine, site), *([] if severe else plain.scores(engine, site))]
        finally:
            engine.dispose()


def run(options: Options) -> list[Table]:
    """Both trials on each seed, or with `quick` a few of their small sites."""
    seeds = SEEDS[:1] if options.quick else SEEDS
    small = product(seeds, _QUICK_SITES if options.quick else range(len(LAYOUT)), [False])
    severe = product(seeds, _QUICK_SEVERE if options.quick else range(len(SEVERE_LAYOUT)), [True])
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return tables(
            [one for site in pool.map(run_site, *zip(*small, *severe, strict=True)) for one in site]
        )


def tables(scores: list[Score]) -> list[Table]:
    """The scores of sites, summed by method and, for the detector, in several other ways."""
    year = [one for one in scores if one.site.days == DAYS]
    methods = list(dict.fromkeys(one.method for one in year))
    rows = [_row(method, "all", [one for one in year if one.method == method]) for method in methods]
    rows += _breakdown([one for one in year if one.method == "ivwatch"])
    notes = [
        f"Seeds {SEEDS}; {DAYS} days; a sweep an hour in daylight. Half of the modules get a step or a ramp.",
        "In time: by the end of the fifth sunny day after the fault costs 1.5 % of power, or for an even "
        "loss of current 2 %, and 4 % alone. Loss right: to a quarter of the truth on that day.",
        "kWh right: an alarm's lost_kwh ends within a tenth of the truth. All kWh: their sums' ratio.",
        "False: an alarm of a kind, or at a time, that nothing planted explains; also a repeated alarm.",
        "Plain threshold: the day's median Pmp, corrected for irradiance and temperature, is "
        f"{' or '.join(map(str, plain.THRESHOLDS))} % under its first 14 days "
        f"for {plain.DAYS} sunny days running.",
        "It needs both sensors and names no cause, so its loss is scored alone; its repeats are forgiven.",
    ]
    found = [Table("Small faults on a simulated fleet", _COLUMNS, rows, notes)]
    if severe := [one for one in scores if one.site.days != DAYS]:
        rows = [_row("ivwatch", "all", severe), *_breakdown(severe)]
        for label, inborn in (("from the first day", True), ("later", False)):
            chosen = [one for one in severe if all(inborn == (not x.start) for x in one.site.faults.values())]
            rows += [_row("ivwatch", label, chosen)] if chosen else []
        notes = [
            "In time: by the end of the second sunny day after the fault, or after the baseline if it was "
            "there from the first day. Loss right: to a tenth, whatever it is named. A second alarm is false."
        ]
        found.append(Table("Losses of 30 % or more", _COLUMNS, rows, notes))
    return found


def _breakdown(scores: list[Score]) -> list[list[object]]:
    rows = []
    for name in ("kind", "surroundings"):
        labels = dict.fromkeys(getattr(one.site, name) for one in scores)
        for label in labels if len(labels) > 1 else ():
            rows.append(_row("ivwatch", label, [one for one in scores if getattr(one.site, name) == label]))
    for kind in sorted({outcome.due.fault.kind for one in scores for outcome in one.faults}):
        only = [replace(one, faults=[x for x in one.faults if x.due.fault.kind == kind]) for one in scores]
        row = _row("ivwatch", f"with {kind}", only)
        row[2:5], row[9:11] = [None] * 3, [None] * 2
        rows.append(row)
    return rows


def _row(method: str, modules: str, scores: list[Score]) -> list[object]:
    years = sum(len(one.site.modules) * one.site.days for one in scores) / 365
    false = sum(len(one.false_alarms) for one in scores)
    faults = [fault for one in scores for fault in one.faults]
    energies = [(fault.kwh, fault.true_kwh) for fault in faults if fault.kwh is not None and fault.true_kwh]

    def share(part: float, whole: float) -> float | None:
        return round(100 * part / whole, 1) if whole else None

    return [
        *(method, modules, round(years), false, round(100 * false / years, 2), len(faults)),
        *(
            share(sum(getattr(x, name) for x in faults), len(faults))
            for name in ("in_time", "named", "loss_right")
        ),
        *(sum(one.site_faults for one in scores), sum(one.site_fault_alarms for one in scores)),
        share(sum(abs(kwh / truth - 1) <= 0.1 for kwh, truth in energies), len(energies)),
        share(sum(kwh for kwh, _ in energies), sum(truth for _, truth in energies)),
    ]
