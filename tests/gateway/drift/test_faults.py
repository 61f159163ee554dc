"""Each kind of fault in a simulated fleet gets its own name, once."""

from dataclasses import replace

import pytest
import sqlalchemy as sa

from ivrig.simulator import DESIGNS, Fault, populate
from ivwatch import drift
from ivwatch.alarm import CAUSES
from ivwatch.drift.alarms import list_alarms
from ivwatch.importing import import_sweeps
from ivwatch.losses.ledger import Signs, split
from ivwatch.store.drift_tables import summaries
from tests.gateway.drift.fleets import DAY, SETTINGS, START, day, fleet, judged, listed, named

SIZES = {
    "series_resistance": 0.1,
    "shunt": 1 / 130,
    "current_loss": 0.04,
    "voltage_loss": 0.7,
    "bypass_diode": 1,
    "mismatch": 0.3,
}
JANUARY = day(-90)


def summary_rows(engine):
    with engine.connect() as connection:
        return connection.execute(sa.select(summaries).order_by(summaries.c.module_id)).all()


@pytest.mark.parametrize("sensors", [True, False], ids=["sensors", "peers only"])
def test_each_cause_is_named_and_priced(sqlite_store, sensors):
    faults = {n: [Fault(kind, day(22), size)] for n, (kind, size) in enumerate(SIZES.items())}
    modules = fleet(8, faults, has_irradiance=sensors, has_temperature=sensors)
    alarms = sorted(judged(sqlite_store, modules, 36), key=lambda alarm: alarm["module"])

    assert named(alarms) == [(f"m{n}", kind) for n, kind in enumerate(SIZES)]
    rows = summary_rows(sqlite_store)
    for alarm, module, row in zip(alarms, modules, rows, strict=False):
        truth = module.loss_percent(module.faults[0], [day(36)])[0]
        assert alarm["loss_percent"] == pytest.approx(truth, rel=0.25)
        assert abs(alarm["onset"] - day(22)) < 3 * DAY
        assert max(CAUSES, key=lambda cause: getattr(row, f"{cause}_w") or 0) == alarm["kind"]
    assert max(row.severity for row in rows) == rows[4].severity
    assert max(row.severity for row in rows[6:]) < min(row.severity for row in rows[:6])


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (Fault("current_loss", day(20), 0.1, ramp_days=15), "current_loss"),
        (Fault("irradiance_sensor", day(20), -0.1, ramp_days=15), "sensor"),
        (Fault("irradiance_sensor", day(20), 0.1, ramp_days=15), "current_loss"),
    ],
    ids=["soiling", "pyranometer low", "pyranometer high"],
)
def test_what_a_whole_site_shares_is_one_alarm(sqlite_store, fault, kind):
    (alarm,) = judged(sqlite_store, fleet(5, site_faults=[fault]), 42)
    assert (alarm["scope"], alarm["site"], alarm["kind"]) == ("site", "roof", kind)
    assert alarm["size"] == pytest.approx(10, rel=0.25)


def test_soiling_hides_no_fault_and_clears_with_the_cleaning(sqlite_store):
    soiling = Fault("current_loss", day(18), 0.1, end=day(32))
    alarms = judged(sqlite_store, fleet(4, {1: [Fault("current_loss", day(24), 0.05)]}, [soiling]), 42)
    assert named(alarms) == [(None, "current_loss"), ("m1", "current_loss")]
    assert day(32) < alarms[0]["cleared"] < day(40)
    assert alarms[0]["loss_w"] == pytest.approx(0.1 * 4 * 255, rel=0.3)
    assert alarms[1]["cleared"] is None


@pytest.mark.parametrize("count", [3, 4])
def test_half_or_most_of_a_small_site_damaged_is_still_each_modules_own_fault(sqlite_store, count):
    fault = [Fault("series_resistance", day(20), 0.1)]
    alarms = judged(sqlite_store, fleet(count, {0: fault, 1: fault}), 30)
    assert sorted(named(alarms)) == [("m0", "series_resistance"), ("m1", "series_resistance")]


@pytest.mark.parametrize("sensors", [True, False], ids=["sensors", "peers only"])
def test_a_module_that_joins_a_soiled_site_later_is_no_outlier(sqlite_store, sensors):
    soiling = Fault("current_loss", day(16), 0.1, end=day(44))
    modules = fleet(4, site_faults=[soiling], has_irradiance=sensors, has_temperature=sensors)
    populate(sqlite_store, modules[3:], day(24), day(56))
    assert named(judged(sqlite_store, modules[:3], 56)) == [(None, "current_loss")] * sensors


def test_a_modules_own_sensors_are_blamed_and_not_the_module(sqlite_store):
    faults = {0: [Fault("irradiance_sensor", day(20), 0.08)], 1: [Fault("temperature_sensor", day(20), 1)]}
    *modules, unplugged = fleet(5, faults)
    sweeps = unplugged.sweeps(START, day(34))
    import_sweeps(
        sqlite_store, "m4", [replace(s, temperature_c=-127) if s.time > day(20) else s for s in sweeps]
    )
    assert sorted(named(judged(sqlite_store, modules, 34))) == [(m, "sensor") for m in ("m0", "m1", "m4")]


def test_a_shadow_of_two_hours_a_day_is_shading_and_costs_energy(sqlite_store):
    shadow = Fault("mismatch", day(20), 0.7, hours=(15, 17))
    (module,) = fleet(1, {0: [shadow]})
    (alarm,) = judged(sqlite_store, [module], 32)
    assert (alarm["kind"], alarm["loss_w"]) == ("shading", None)
    assert "from 15:00 to 17:00 UTC" in alarm["evidence"]
    truth = module.energy_kwh([], day(20), day(32)) - module.energy_kwh([shadow], day(20), day(32))
    assert alarm["lost_kwh"] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("sensors", [True, False], ids=["sensors", "peers only"])
def test_pid_is_one_alarm_that_says_so(sqlite_store, sensors):
    faults = {
        0: [Fault("pid", day(18), 1.5, ramp_days=12)],
        1: [Fault("pid_even", day(18), 0.5, ramp_days=12)],
    }
    modules = fleet(5, faults, has_irradiance=sensors, has_temperature=sensors)
    alarms = sorted(judged(sqlite_store, modules, 38), key=lambda alarm: alarm["module"])
    assert named(alarms) == [("m0", "shunt"), ("m1", "shunt")]
    for alarm, module in zip(alarms, modules, strict=False):
        assert "PID" in alarm["evidence"]
        assert alarm["loss_percent"] == pytest.approx(
            module.loss_percent(module.faults[0], [day(38)])[0], rel=0.25
        )


@pytest.mark.parametrize("design", [DESIGNS[0], DESIGNS[3]], ids=lambda design: design.name)
def test_the_row_in_front_is_shading_and_no_sensor_is_blamed(sqlite_store, design):
    october, rows = day(200), [Fault("row_shade", 0, 28)]
    modules = fleet(3, {0: rows, 1: rows}, installed=october, design=design)
    assert sorted(named(judged(sqlite_store, modules, 70, october))) == [("m0", "shading"), ("m1", "shading")]


def test_a_site_under_snow_is_one_alarm(sqlite_store):
    snow = Fault("snow", day(20), 0.97, end=day(26))
    modules = fleet(4, site_faults=[snow])
    (alarm,) = judged(sqlite_store, modules, 38)
    assert (alarm["scope"], alarm["kind"]) == ("site", "current_loss")
    assert day(26) < alarm["cleared"] < day(34)
    truth = sum(
        one.energy_kwh([], START, day(38)) - one.energy_kwh([snow], START, day(38)) for one in modules
    )
    assert sum(one["lost_kwh"] for one in listed(sqlite_store).values()) == pytest.approx(truth, rel=0.1)


def test_the_cleanest_module_of_a_soiled_site_has_a_sound_sensor(sqlite_store):
    dirt = {n: [Fault("dirt_band", day(16), 0.25, ramp_days=15)] for n in (1, 2, 3)}
    alarms = judged(sqlite_store, fleet(4, dirt), 40)
    assert alarms
    assert {alarm["kind"] for alarm in alarms} <= {"current_loss", "mismatch"}
    assert "m0" not in [alarm["module"] for alarm in alarms]


def test_declared_rear_gain_is_no_fault_of_the_sensor(sqlite_store):
    (module,) = fleet(1, site_faults=[Fault("ground_snow", day(48), 0.6, end=day(60))], design=DESIGNS[4])
    assert named(judged(sqlite_store, [module], 68)) == [("m0", "sensor")]
    drift.describe_module(sqlite_store, "m0", bifacial=True)
    drift.catch_up(sqlite_store, SETTINGS)
    assert list_alarms(sqlite_store, cleared=True) == []


def test_a_module_shaded_from_its_first_day_needs_no_baseline_for_an_alarm(sqlite_store):
    assert named(judged(sqlite_store, fleet(1, {0: [Fault("mismatch", 0, 0.7)]}), 8)) == [("m0", "mismatch")]


def test_a_spell_of_three_days_wakes_nobody(sqlite_store):
    spell = Fault("series_resistance", day(20), 0.5, end=day(23))
    assert judged(sqlite_store, fleet(1, {0: [spell]}), 30) == []


@pytest.mark.parametrize("sensors", [True, False], ids=["sensors", "none"])
def test_a_winter_baseline_holds_in_summer_and_still_sees_a_small_step(sqlite_store, sensors):
    step = Fault("series_resistance", JANUARY + 200 * DAY, 0.05)
    modules = fleet(1, {0: [step]}, installed=JANUARY, has_irradiance=sensors, has_temperature=sensors)
    (alarm,) = judged(sqlite_store, modules, 212, start=JANUARY)
    assert alarm["kind"] == "series_resistance"
    assert step.start < alarm["raised"] < step.start + 6 * DAY


def test_a_slow_ramp_is_caught_before_it_costs_two_percent(sqlite_store):
    ramp = Fault("series_resistance", day(20), 0.1, ramp_days=100)
    (module,) = fleet(1, {0: [ramp]})
    (alarm,) = judged(sqlite_store, [module], 110)
    assert alarm["kind"] == "series_resistance"
    assert module.loss_percent(ramp, [alarm["raised"]])[0] < 2


def test_the_degradation_rate_comes_with_enough_history(sqlite_store):
    (sound,) = fleet(1)
    wear = Fault("current_loss", START, 0.04, ramp_days=730.5)
    populate(
        sqlite_store, [sound, replace(sound, device="worn", faults=(wear,))], START, day(490), interval_s=7200
    )
    drift.catch_up(sqlite_store, SETTINGS, day(370))
    assert [row.degradation for row in summary_rows(sqlite_store)] == [None, None]

    drift.catch_up(sqlite_store, SETTINGS)
    ageing, worn = summary_rows(sqlite_store)
    assert 0 < ageing.degradation < 1
    assert worn.degradation - ageing.degradation == pytest.approx(2, abs=0.2)
    assert worn.degradation - 1 < worn.degradation_low < worn.degradation < worn.degradation_high
    assert "m0" not in [alarm["module"] for alarm in list_alarms(sqlite_store, cleared=True)]


def test_dirt_that_spoils_the_fits_does_not_rename_a_resistance():
    signs = {"fill": 3.8, "knee": 3.1, "dim": 0.9, "misshapen": 1.0, "contrast": 4.0, "as_series": 1.1}
    unknown = dict.fromkeys(("current", "voltage", "series", "working"), float("nan"))
    plain = dict.fromkeys(("as_leak", "as_mismatch", "current_noise", "voltage_noise"), 1.0)
    losses, *_ = split(Signs(**signs, **unknown, **plain, uneven=0.0, low_voltage=0.0, dirt=0.0))
    assert {cause: loss for cause, loss in losses.items() if loss} == {
        "series_resistance": pytest.approx(4.18)
    }


def test_pid_that_has_nothing_left_to_lose_in_dull_light_is_no_resistance():
    """The signs of a half-cut module with 7.6 % of PID, at 0.36 suns."""
    signs = {"fill": 14.2, "knee": 10.0, "dim": 6.8, "voltage": 2.3, "misshapen": 1.0, "contrast": 3.0}
    moved = {"as_series": 3.5, "as_leak": 0.32, "as_mismatch": 1.0, "current_noise": 1, "voltage_noise": 0.3}
    unknown = dict.fromkeys(("current", "series", "working"), float("nan"))
    losses, pid, *_ = split(Signs(**signs, **moved, **unknown, uneven=0.0, low_voltage=0.0, dirt=0.0))
    assert (pid, losses["series_resistance"], losses["shunt"]) == (True, 0, pytest.approx(7.6, rel=0.25))


@pytest.mark.parametrize("sensors", [True, False])
def test_rows_that_shade_most_of_a_site_are_shade_and_the_front_row_is_sound(sqlite_store, sensors):
    autumn = day(200)
    shade = [Fault("row_shade", autumn + 25 * DAY, 28)]
    options = {"has_irradiance": sensors, "has_temperature": sensors, "installed": autumn}
    modules = fleet(3, {1: shade, 2: shade}, design=DESIGNS[3 if sensors else 0], **options)
    alarms = judged(sqlite_store, modules, 50, autumn)
    assert sorted(named(alarms)) == [("m1", "shading"), ("m2", "shading")]


@pytest.mark.parametrize("count", [1, 3])
def test_rain_on_a_module_whose_baseline_was_dirty_is_no_fault(sqlite_store, count):
    band = Fault("dirt_band", 0, 0.12, end=day(18))
    assert judged(sqlite_store, fleet(count, site_faults=[band]), 32) == []


@pytest.mark.parametrize(
    ("first", "second", "kinds"),
    [
        (("series_resistance", 0.3), ("mismatch", 0.17), ["series_resistance", "mismatch"]),
        (("pid", 1.5), ("series_resistance", 0.3), ["shunt", "series_resistance"]),
    ],
)
def test_a_second_fault_does_not_take_over_the_first_ones_alarm(sqlite_store, first, second, kinds):
    faults = [Fault(first[0], day(18), first[1]), Fault(second[0], day(34), second[1])]
    alarms = sorted(judged(sqlite_store, fleet(1, {0: faults}), 52), key=lambda alarm: alarm["onset"])
    assert [(alarm["kind"], alarm["cleared"]) for alarm in alarms] == [(kind, None) for kind in kinds]
    assert alarms[0]["onset"] < day(20) < day(34) <= alarms[1]["onset"]


def test_a_site_keeps_its_watts_when_its_pyranometer_drops_out_in_winter(sqlite_store):
    winter = day(245)
    modules = fleet(3, site_faults=[Fault("current_loss", winter + 20 * DAY, 0.1)], installed=winter)
    populate(sqlite_store, modules, winter, winter + 34 * DAY)
    for module in modules:
        later = replace(module, has_irradiance=False).sweeps(winter + 34 * DAY, winter + 44 * DAY)
        import_sweeps(sqlite_store, module.device, later)
    drift.catch_up(sqlite_store, SETTINGS)
    (alarm,) = [one for one in list_alarms(sqlite_store) if one["kind"] == "current_loss"]
    sound_w = sum(module.rated_watts() for module in modules)
    assert alarm["loss_w"] == pytest.approx(sound_w * alarm["loss_percent"] / 100, rel=0.07)


@pytest.mark.parametrize(("kind", "size"), [("series_resistance", 0.1), ("voltage_loss", 0.7)])
def test_a_fault_that_comes_as_the_dirt_goes_has_its_own_alarm(sqlite_store, kind, size):
    faults = [Fault("dirt_band", day(18), 0.1, end=day(32)), Fault(kind, day(32), size)]
    alarms = judged(sqlite_store, fleet(3, {0: faults}, landscape=True), 44)
    found = {alarm["kind"]: (alarm["onset"] >= day(32), bool(alarm["cleared"])) for alarm in alarms}
    assert found == {"mismatch": (False, True), kind: (True, False)}


def test_most_of_a_site_losing_current_is_not_blamed_on_their_pyranometers(sqlite_store):
    modules = fleet(5, {n: [Fault("current_loss", day(18 + 5 * n), 0.08)] for n in range(3)})
    assert sorted(named(judged(sqlite_store, modules, 42))) == [(f"m{n}", "current_loss") for n in range(3)]
