"""What was already wrong, or went wrong, while the baseline was learnt."""

from dataclasses import replace

import pytest

from ivrig.simulator import DESIGNS, Fault
from ivrig.simulator.trial import trial
from ivwatch import drift
from ivwatch.store.alarms import list_alarms
from tests.gateway.drift.fleets import SETTINGS, day, fleet, judged, listed, named

NO_SENSORS = {"has_irradiance": False, "has_temperature": False}


def true_percent(module):
    return module.loss_percent(module.faults[0], [day(30)])[0]


def test_pid_that_was_there_from_the_first_day_is_a_shunt_and_not_normal(sqlite_store):
    modules = fleet(3, {0: [Fault("pid_even", 0, 1.5)]})
    (alarm,) = judged(sqlite_store, modules, 30)
    assert named([alarm]) == [("m0", "shunt")]
    assert alarm["loss_percent"] == pytest.approx(true_percent(modules[0]), rel=0.25)
    assert alarm["onset"] < day(4)


def test_a_baseline_of_curves_that_fit_no_diode_makes_up_no_other_fault(sqlite_store):
    modules = fleet(3, {0: [Fault("pid", 0, 8)]}, design=DESIGNS[3])
    assert {alarm["kind"] for alarm in judged(sqlite_store, modules, 40)} <= {"shunt"}


def test_a_make_that_leaks_as_old_multicrystalline_modules_do_is_sound(sqlite_store):
    # NREL's mPERT modules mSi0166 and mSi0247 lose 4 % of their fill factor at 200 W/m2, and 10 % at 100.
    leaky = replace(DESIGNS[0], rsh_ohm=4.5, rsh_dark=1.5)
    assert judged(sqlite_store, fleet(1, design=leaky), 30) == []


@pytest.mark.parametrize("sensors", [{}, NO_SENSORS], ids=["sensors", "peers only"])
def test_the_repair_of_a_module_that_began_at_half_its_current_blames_no_other(sqlite_store, sensors):
    modules = fleet(5, {0: [Fault("current_loss", 0, 0.5, end=day(24))]}, **sensors)
    (alarm,) = judged(sqlite_store, modules, 36)
    assert named([alarm]) == [("m0", "current_loss")]
    assert alarm["cleared"]


def test_rain_that_washes_off_the_baselines_even_film_is_not_the_sensors_fault(sqlite_store):
    film = Fault("current_loss", day(20), 0.17, ramp_days=100, end=day(94))
    alarms = judged(sqlite_store, fleet(3, site_faults=[film]), 40, start=day(70))
    assert "sensor" not in {alarm["kind"] for alarm in alarms}


@pytest.mark.parametrize("sensors", [{}, NO_SENSORS], ids=["sensors", "peers only"])
@pytest.mark.parametrize(("kind", "size"), [("no_output", 1), ("current_loss", 0.5)])
def test_a_smaller_module_is_not_a_repaired_one_and_shows_the_larger_ones_loss(
    sqlite_store, sensors, kind, size
):
    modules = fleet(5, {n: [Fault(kind, day(20), size)] for n in range(3)}, **sensors)
    modules[:3] = [replace(module, design=DESIGNS[1]) for module in modules[:3]]
    alarms = judged(sqlite_store, modules, 30)
    assert sorted(named(alarms)) == [(f"m{n}", kind) for n in range(3)]
    truth = size * modules[0].energy_kwh([], day(20), day(30))
    assert [alarm["lost_kwh"] for alarm in alarms] == pytest.approx([truth] * 3, rel=0.1)


@pytest.mark.parametrize("since", [70, 90], ids=["in the baseline", "later"])
def test_soiling_does_not_excuse_a_pyranometer_that_loses_more_than_any_film(sqlite_store, since):
    faults = [
        Fault("current_loss", day(since), 0.13, ramp_days=100),
        Fault("irradiance_sensor", day(115), -0.19),
    ]
    assert (None, "sensor") in named(judged(sqlite_store, fleet(3, site_faults=faults), 56, start=day(70)))


@pytest.mark.parametrize(
    ("kind", "size", "design"),
    [
        ("shunt", 2.2, 1),
        ("shunt", 0.2, 0),
        ("pid_even", 10, 3),
        ("mismatch", 1, 1),
        ("series_resistance", 2, 3),
    ],
)
def test_a_module_too_broken_for_a_baseline_is_priced_by_its_nameplate(sqlite_store, kind, size, design):
    (module,) = fleet(1, {0: [Fault(kind, 0, size)]}, design=DESIGNS[design])
    judged(sqlite_store, [module], 16, start=day(150))
    drift.describe_module(sqlite_store, "m0", nameplate_w=module.rated_watts())
    drift.catch_up(sqlite_store, SETTINGS)
    (alarm,) = list_alarms(sqlite_store, cleared=True)
    assert alarm["loss_percent"] == pytest.approx(true_percent(module), rel=0.1)


def test_cells_worn_from_the_first_day_are_not_a_bypass_diode(sqlite_store):
    modules = fleet(1, {0: [Fault("voltage_loss", 0, 8.7)]}, design=DESIGNS[1])
    (alarm,) = judged(sqlite_store, modules, 18)
    assert alarm["kind"] == "voltage_loss"
    assert alarm["loss_percent"] == pytest.approx(true_percent(modules[0]), rel=0.15)


def test_a_nameplate_bounds_the_light_of_a_dull_baseline_that_had_no_sensor(sqlite_store):
    modules = fleet(3, {0: [Fault("series_resistance", day(280), 3)]}, **NO_SENSORS)
    modules = [replace(module, site=replace(module.site, climate="sand-point")) for module in modules]
    (guessed,) = judged(sqlite_store, modules, 50, start=day(250))
    drift.describe_module(sqlite_store, "m0", nameplate_w=modules[0].rated_watts())
    drift.catch_up(sqlite_store, SETTINGS)
    (rated,) = list_alarms(sqlite_store, cleared=True)
    truth = modules[0].loss_percent(modules[0].faults[0], [day(300)])[0]
    assert guessed["loss_percent"] + 5 < rated["loss_percent"] < truth
    assert listed(sqlite_store)["m0"]["expected_w"] == pytest.approx(modules[0].rated_watts(), rel=0.1)


@pytest.mark.parametrize("sensors", [{}, NO_SENSORS], ids=["sensors", "peers only"])
def test_rows_that_shade_a_winter_baseline_are_no_leak(sqlite_store, sensors):
    site = trial(9101, 7)
    rows = [
        replace(
            module,
            faults=tuple(fault for fault in module.faults if fault.kind == "row_shade"),
            **{"has_irradiance": True, "has_temperature": True} | sensors,
        )
        for module in site.modules[:5]
    ]
    assert {alarm["kind"] for alarm in judged(sqlite_store, rows, 24, start=site.start)} <= {"shading"}
