"""Snow, and light that is weak for months."""

import math
from dataclasses import replace

import pytest

from ivrig.simulator import DESIGNS, Fault, populate
from ivrig.simulator.trial import trial
from ivwatch import drift
from ivwatch.store.alarms import list_alarms
from ivwatch.store.drift_tables import summaries
from tests.gateway.drift.fleets import SETTINGS, day, fleet, judged, listed

NEW_YEAR = 275
NO_SENSORS = {"has_irradiance": False, "has_temperature": False}


def in_alaska(modules):
    return [replace(one, site=replace(one.site, climate="sand-point")) for one in modules]


def bifacial(engine, modules, days, start=NEW_YEAR):
    populate(engine, modules, day(start), day(start + days))
    for module in modules:
        drift.describe_module(engine, module.device, bifacial=True)
    drift.catch_up(engine, SETTINGS)
    return list_alarms(engine, cleared=True)


@pytest.mark.parametrize(
    ("snow", "step"), [((-5, 25), 130), ((25, 55), 70)], ids=["snow in the baseline", "snow after it"]
)
def test_a_bifacial_module_with_a_frosty_baseline_still_shows_a_loss_of_current(sqlite_store, snow, step):
    ground = Fault("ground_snow", day(NEW_YEAR + snow[0]), 0.55, end=day(NEW_YEAR + snow[1]))
    fault = Fault("current_loss", day(NEW_YEAR + step), 0.07)
    modules = fleet(1, {0: [fault]}, [ground], design=DESIGNS[4], installed=day(NEW_YEAR))
    (alarm,) = bifacial(sqlite_store, modules, step + 14)
    assert (alarm["kind"], alarm["loss_percent"]) == ("current_loss", pytest.approx(7, rel=0.25))
    assert alarm["onset"] >= fault.start


def test_the_few_bright_sweeps_of_a_dull_baseline_are_not_taken_for_shade(sqlite_store):
    site = trial(4, 3)
    (module,) = site.modules
    assert (module.site.climate, module.faults) == ("sand-point", ())
    assert judged(sqlite_store, site.modules, 110, start=site.start) == []
    with sqlite_store.connect() as connection:
        rs = connection.scalar(summaries.select().with_only_columns(summaries.c.baseline_rs))
    assert rs == pytest.approx(36 * module.design.rs_ohm, rel=0.45)


def test_a_dark_winter_does_not_lower_the_watts_of_a_module_without_sensors(sqlite_store):
    modules = in_alaska(fleet(1, installed=day(75), **NO_SENSORS))
    judged(sqlite_store, modules, 100, start=day(75))
    in_autumn = listed(sqlite_store)["m0"]["expected_w"]
    assert judged(sqlite_store, modules, 160, start=day(175)) == []
    assert listed(sqlite_store)["m0"]["expected_w"] == pytest.approx(in_autumn, rel=0.02)


def test_a_small_loss_of_current_outlasts_the_snow_that_came_on_top_of_it(sqlite_store):
    snow = Fault("snow", day(290), 0.8, end=day(296))
    modules = fleet(1, {0: [Fault("current_loss", day(150), 0.05)]}, [snow], installed=day(90))
    (alarm,) = judged(sqlite_store, modules, 225, start=day(90))
    assert (alarm["kind"], alarm["cleared"]) == ("current_loss", None)
    assert alarm["raised"] < snow.start


def test_the_thaw_hides_no_loss_that_a_bifacial_module_has_beyond_its_peers(sqlite_store):
    ground = Fault("ground_snow", day(NEW_YEAR - 5), 0.55, end=day(NEW_YEAR + 25))
    fault = Fault("current_loss", day(NEW_YEAR + 25), 0.05, ramp_days=120)
    modules = fleet(3, {0: [fault]}, [ground], design=DESIGNS[4], installed=day(NEW_YEAR))
    (alarm,) = bifacial(sqlite_store, modules, 160)
    assert (alarm["module"], alarm["loss_percent"]) == ("m0", pytest.approx(5, rel=0.25))


def test_dirt_that_passed_for_the_thaw_is_seen_when_it_comes_again(sqlite_store):
    dirt = [Fault("current_loss", day(315), 0.1, end=day(410)), Fault("current_loss", day(450), 0.1)]
    modules = fleet(1, {0: dirt}, design=DESIGNS[4], installed=day(NEW_YEAR))
    (alarm,) = bifacial(sqlite_store, modules, 190)
    assert alarm["loss_percent"] == pytest.approx(10, rel=0.25)


def test_frost_does_not_keep_a_washed_bifacial_module_in_alarm(sqlite_store):
    dirt = Fault("current_loss", day(200), 0.1, end=day(262))
    modules = fleet(1, {0: [dirt]}, design=DESIGNS[4], installed=day(170))
    (alarm,) = bifacial(sqlite_store, modules, 105, start=170)
    assert alarm["cleared"] < day(272)


def test_a_leak_hides_no_large_resistance_in_dull_light(sqlite_store):
    faults = [Fault("shunt", day(220), 0.04), Fault("series_resistance", day(250), 2.0)]
    (module,) = fleet(1, {0: faults}, installed=day(180))
    alarms = judged(sqlite_store, [module], 95, start=day(180))
    left = math.prod(1 - module.loss_percent(fault, [day(270)])[0] / 100 for fault in faults)
    assert "series_resistance" in {alarm["kind"] for alarm in alarms if not alarm["cleared"]}
    assert listed(sqlite_store)["m0"]["loss_percent"] == pytest.approx(100 * (1 - left), rel=0.15)


def test_light_off_the_ground_does_not_keep_snow_on_a_bifacial_module(sqlite_store):
    snow = [Fault("snow", day(280), 0.9, end=day(286)), Fault("ground_snow", day(280), 0.55, end=day(330))]
    modules = fleet(1, site_faults=snow, design=DESIGNS[4], installed=day(200))
    (alarm,) = bifacial(sqlite_store, modules, 110, start=200)
    assert alarm["cleared"] < day(298)
