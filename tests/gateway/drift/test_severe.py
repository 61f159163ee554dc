"""Large losses: one alarm by the second sunny day, the right size, and a ledger that adds up."""

from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa

from ivnode.screen import screen
from ivrig.simulator import DESIGNS, Fault, populate
from ivrig.simulator.scoring import score
from ivrig.simulator.trial import ALONE, SEVERE_DAYS, Trial, trial
from ivwatch import drift
from ivwatch.alarm import CAUSES
from ivwatch.importing import import_sweeps
from ivwatch.outputs.condition import condition
from ivwatch.store import open_store
from ivwatch.store.alarms import list_alarms
from ivwatch.store.drift_tables import daily
from tests.gateway.drift.fleets import DAY, SETTINGS, START, day, fleet, judged, listed, named

SEVERE = [
    ("no_output", 1, "no_output"),
    ("current_loss", 0.9, "current_loss"),
    ("series_resistance", 40, "series_resistance"),
    ("series_resistance", 2, "series_resistance"),
    ("shunt", 0.5, "shunt"),
    ("bypass_diode", 1, "bypass_diode"),
    ("mismatch", 1, "mismatch"),
]


def adds_up(engine):
    """No part is larger than its whole, and the causes are the whole."""
    modules = listed(engine)
    for module in modules.values():
        parts = [module[f"{cause}_w"] or 0 for cause in CAUSES]
        assert min(parts) >= 0
        assert sum(parts) == pytest.approx(module["loss_w"] or 0)
    for alarm in list_alarms(engine):
        module = modules[alarm["module"]]
        assert alarm["loss_w"] <= module[f"{alarm['kind']}_w"] + 1e-9
        assert alarm["lost_kwh"] <= module["lost_kwh"] + 1e-9 <= module["expected_kwh"] + 1e-6
    with engine.connect() as connection:
        days = connection.execute(sa.select(daily)).mappings().all()
    assert sum(row["lost_kwh"] or 0 for row in days) == pytest.approx(
        sum(x["lost_kwh"] or 0 for x in modules.values())
    )
    for row in days:
        assert sum(row[f"{cause}_percent"] or 0 for cause in CAUSES) == pytest.approx(
            row["loss_percent"] or 0
        )
    return True


@pytest.mark.parametrize("sensors", [True, False], ids=["sensors", "peers only"])
@pytest.mark.parametrize("start", [day(20) + 17 * 3600, 0], ids=["at noon", "from the first day"])
def test_each_large_loss_is_one_alarm_of_the_right_size(sqlite_store, sensors, start):
    faults = {n: [Fault(kind, start, size)] for n, (kind, size, _) in enumerate(SEVERE)}
    modules = fleet(11, faults, has_irradiance=sensors, has_temperature=sensors)
    populate(sqlite_store, modules, START, day(28))
    # The 21st and 22nd days are sunny, as are the two after the baseline.
    drift.catch_up(sqlite_store, SETTINGS, day(23 if start else 17))
    alarms = sorted(list_alarms(sqlite_store), key=lambda alarm: alarm["module"])
    assert named(alarms) == [(f"m{n}", kind) for n, (*_, kind) in enumerate(SEVERE)]
    for alarm, module in zip(alarms, modules, strict=False):
        assert alarm["loss_percent"] == pytest.approx(
            module.loss_percent(module.faults[0], [day(23)])[0], rel=0.1
        )

    drift.catch_up(sqlite_store, SETTINGS)
    alarms = sorted(list_alarms(sqlite_store, cleared=True), key=lambda alarm: alarm["module"])
    assert len(alarms) == len(SEVERE)
    for alarm, module in zip(alarms, modules, strict=False):
        truth = module.energy_kwh([], START, day(28)) - module.energy_kwh(module.faults, START, day(28))
        assert alarm["lost_kwh"] == pytest.approx(truth, rel=0.1), alarm["kind"]
    assert adds_up(sqlite_store)


@pytest.mark.parametrize("seed", range(4))
def test_making_a_fault_worse_never_makes_its_alarm_go_away(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ranges = {
        "series_resistance": (0.1, 1e4),
        "shunt": (0.01, 20),
        "current_loss": (0.06, 1),
        "pid_even": (0.4, 60),
    }
    kind = list(ranges)[seed]
    low, high = np.log(ranges[kind])
    steps = np.append((np.arange(6) + rng.random(6)) / 6, 1)
    (sound,) = fleet(1, design=DESIGNS[rng.integers(4)])
    start = day(16) + int(rng.integers(DAY))
    modules = [
        replace(
            sound, device=f"m{n}", site=replace(sound.site, name=f"s{n}"), faults=(Fault(kind, start, size),)
        )
        for n, size in enumerate(np.exp(low + (high - low) * steps))
    ]
    engine = open_store(tmp_path)
    alarms = sorted(judged(engine, modules, 25), key=lambda alarm: alarm["module"])
    assert [(alarm["module"], alarm["cleared"]) for alarm in alarms] == [
        (one.device, None) for one in modules
    ]
    losses = [alarm["loss_percent"] for alarm in alarms]
    assert np.diff(losses).min() > -1
    assert adds_up(engine)
    engine.dispose()


def test_a_joint_that_corrodes_until_it_opens_is_one_alarm_throughout(sqlite_store):
    faults = [Fault("series_resistance", day(16), 6, ramp_days=30), Fault("no_output", day(40), 1)]
    populate(sqlite_store, fleet(1, {0: faults}), START, day(46))
    seen = []
    for number in range(24, 47, 2):
        drift.catch_up(sqlite_store, SETTINGS, day(number))
        (alarm,) = list_alarms(sqlite_store, cleared=True)
        seen.append((alarm["id"], alarm["kind"], alarm["cleared"]))
    assert list(dict.fromkeys(seen)) == [(1, "series_resistance", None), (1, "no_output", None)]


def test_a_short_that_leaves_a_volt_stays_one_alarm_though_noise_moves_its_peak(sqlite_store):
    (alarm,) = judged(sqlite_store, fleet(1, {0: [Fault("shunt", day(16), 2.5)]}, design=DESIGNS[1]), 30)
    assert (alarm["kind"], alarm["cleared"], alarm["loss_percent"] > 95) == ("shunt", None, True)


@pytest.mark.parametrize("sensors", [True, False])
def test_a_diode_that_shorts_while_the_baseline_is_learnt_does_not_wait_for_it(sqlite_store, sensors):
    options = {"has_irradiance": sensors, "has_temperature": sensors}
    modules = fleet(2, {0: [Fault("bypass_diode", day(3), 1)]}, **options)
    (alarm,) = judged(sqlite_store, modules, 9)
    assert (alarm["module"], alarm["kind"]) == ("m0", "bypass_diode")
    assert alarm["loss_percent"] == pytest.approx(33.3, rel=0.1)


def test_a_contact_that_opens_at_any_hour_is_low_output_and_not_shade(sqlite_store):
    gaps = [
        Fault("no_output", day(n), 1, end=day(n + 1), hours=(13 + 5 * (n % 2), 16 + 5 * (n % 2)))
        for n in range(20, 23)
    ]
    assert named(judged(sqlite_store, fleet(1, {0: gaps}), 22)) == [("m0", "low_output")]


def test_a_baseline_is_judged_by_the_cell_count_and_by_the_nameplate(sqlite_store):
    shorted, dim = fleet(2, {0: [Fault("bypass_diode", 0, 1)], 1: [Fault("current_loss", 0, 0.4)]})
    dim = replace(dim, site=replace(dim.site, name="shed"))
    (alarm,) = judged(sqlite_store, [shorted, dim], 18)
    assert (alarm["module"], alarm["kind"], round(alarm["loss_percent"])) == (
        "m0",
        "bypass_diode",
        pytest.approx(33, abs=1),
    )
    assert "60 cells" in alarm["evidence"]

    drift.describe_module(sqlite_store, "m1", nameplate_w=dim.rated_watts())
    drift.catch_up(sqlite_store, SETTINGS)
    (alarm,) = list_alarms(sqlite_store, module_id=2)
    assert (alarm["kind"], alarm["loss_percent"]) == ("low_output", pytest.approx(40, rel=0.1))
    assert "nameplate" in listed(sqlite_store)["m1"]["baseline_note"]


def test_modules_of_another_type_are_no_yardstick(sqlite_store):
    small, *large = fleet(3, design=DESIGNS[3])
    assert judged(sqlite_store, [replace(small, design=DESIGNS[1]), *large], 18) == []


def test_a_repair_of_a_fault_from_the_first_day_clears_its_alarm_and_blames_no_sensor(sqlite_store):
    (alarm,) = judged(sqlite_store, fleet(3, {0: [Fault("bypass_diode", 0, 1, end=day(20))]}), 32)
    assert (alarm["kind"], day(20) < alarm["cleared"] < day(26)) == ("bypass_diode", True)


def test_half_of_a_half_cut_module_is_scored_in_time(sqlite_store):
    fault = Fault("half_open", day(20), 1)
    modules = fleet(1, {0: [fault]}, design=DESIGNS[3])
    populate(sqlite_store, modules, START, day(SEVERE_DAYS))
    result = score(sqlite_store, Trial(ALONE, START, modules, {"m0": fault}, days=SEVERE_DAYS))
    (outcome,) = result.faults
    assert (outcome.named, outcome.loss_right, result.false_alarms) == (True, True, [])
    assert outcome.kwh == pytest.approx(outcome.true_kwh, rel=0.1)


SOUND = {"state": "watching", "judged": day(20), "last_sweep_time": day(20), "time_trusted": True, "rules": 1}


@pytest.mark.parametrize(
    ("changes", "now", "expected", "words"),
    [
        ({}, day(21), "sound", "No fault found"),
        ({}, day(28), "not_judged", "since 21 Apr 2023: no sweeps since"),
        (
            {"last_sweep_time": day(28), "unjudged": "too few sweeps in good light"},
            day(28),
            "not_judged",
            "good light",
        ),
        ({"last_sweep_time": day(28), "time_trusted": False}, day(28), "not_judged", "clock is not set"),
        ({"waiting_day": day(21) // DAY}, day(22) + 60, "sound", ""),
        ({"waiting_day": day(21) // DAY}, day(23), "behind", "from 22 Apr 2023"),
        ({"redo_from": 0}, day(21), "behind", "judged again"),
        ({"doubtful": True}, day(21), "doubtful", "more sunny days"),
        ({"state": "learning", "judged": None}, day(21), "learning", "baseline"),
    ],
)
def test_only_a_module_that_was_judged_lately_is_called_sound(changes, now, expected, words):
    found, text = condition(SOUND | changes, now)
    assert (found, words in text) == (expected, True)


def test_a_dark_module_with_no_witness_to_the_light_is_not_called_sound(sqlite_store):
    (module,) = fleet(1, {0: [Fault("current_loss", day(18), 0.9)]}, has_irradiance=False)
    assert judged(sqlite_store, [module], 30) == []
    assert listed(sqlite_store)["m0"]["judged"] < day(18)


@pytest.mark.parametrize("key_points", [False, True], ids=["curves", "key points"])
def test_a_lone_module_with_no_sensors_is_charged_for_its_shorted_diode(sqlite_store, key_points):
    (module,) = fleet(
        1, {0: [Fault("bypass_diode", day(18), 1)]}, has_irradiance=False, has_temperature=False
    )
    sweeps = list(module.sweeps(START, day(30)))
    if key_points:
        found = [screen(one.voltage_v.tolist(), one.current_a.tolist()).key_points for one in sweeps]
        sweeps = [
            replace(x, voltage_v=[], current_a=[], key_points=y)
            for x, y in zip(sweeps, found, strict=True)
            if y
        ]
    import_sweeps(sqlite_store, "m0", sweeps)
    drift.catch_up(sqlite_store, SETTINGS)
    (alarm,) = list_alarms(sqlite_store, cleared=True)
    truth = module.energy_kwh([], START, day(30)) - module.energy_kwh(module.faults, START, day(30))
    assert (alarm["kind"], alarm["lost_kwh"]) == ("bypass_diode", pytest.approx(truth, rel=0.1))


def test_the_repair_of_a_first_day_diode_shows_with_no_sensors(sqlite_store):
    faults = {0: [Fault("bypass_diode", 0, 1, end=day(20))]}
    (alarm,) = judged(sqlite_store, fleet(1, faults, has_irradiance=False, has_temperature=False), 30)
    assert day(20) < alarm["cleared"] < day(26)


def test_a_module_with_no_sensors_shares_its_sites_lost_energy(sqlite_store):
    *sensed, bare = fleet(4, site_faults=[Fault("current_loss", day(18), 0.3)])
    judged(sqlite_store, [*sensed, replace(bare, has_irradiance=False, has_temperature=False)], 30)
    truth = bare.energy_kwh([], START, day(30)) - bare.energy_kwh(bare.site.faults, START, day(30))
    assert listed(sqlite_store)["m3"]["lost_kwh"] == pytest.approx(truth, rel=0.1)


def test_the_few_modules_whose_fits_dirt_spares_do_not_speak_for_the_site(sqlite_store):
    site = trial(9201, 17)
    populate(sqlite_store, site.modules, site.start, site.start + 16 * DAY)
    alarms = judged(sqlite_store, site.modules, 26, start=site.start + 180 * DAY)
    shorted = {device for device, fault in site.faults.items() if fault.kind == "bypass_diode"}
    assert len(shorted) == 3
    assert {alarm["module"] for alarm in alarms if alarm["kind"] == "bypass_diode"} == shorted


def test_a_diode_is_not_charged_for_the_rear_gain_that_melted_with_the_snow(sqlite_store):
    snow, diode = Fault("ground_snow", day(-90), 0.55, end=day(-60)), Fault("bypass_diode", day(-50), 1)
    modules = fleet(1, {0: [diode]}, [snow], design=DESIGNS[4], installed=day(-85))
    populate(sqlite_store, modules, day(-85), day(-40))
    drift.describe_module(sqlite_store, "m0", bifacial=True)
    drift.catch_up(sqlite_store, SETTINGS)
    (alarm,) = list_alarms(sqlite_store, cleared=True)
    assert (alarm["kind"], alarm["loss_percent"]) == ("bypass_diode", pytest.approx(100 / 3, rel=0.04))
