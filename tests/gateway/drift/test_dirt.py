"""Small faults on a module with a band of dirt along its frame."""

import pytest

from ivrig.simulator import DESIGNS, Fault
from tests.gateway.drift.fleets import day, fleet, judged


def band(depth):
    return Fault("dirt_band", day(15), depth, ramp_days=20)


def of_kind(alarms, kind):
    return [alarm for alarm in alarms if alarm["kind"] == kind]


def assert_priced(alarms, kind, module, fault):
    (alarm,) = of_kind(alarms, kind)
    assert alarm["cleared"] is None
    assert alarm["loss_percent"] == pytest.approx(module.loss_percent(fault, [day(60)])[0], rel=0.25)
    return alarm


@pytest.mark.parametrize(("design", "ohm"), [(1, 0.09), (3, 0.06)])
def test_a_resistance_is_found_though_the_band_gives_its_fill_factor_back(sqlite_store, design, ohm):
    fault = Fault("series_resistance", day(37), ohm)
    modules = fleet(3, {0: [band(0.09), fault]}, design=DESIGNS[design])
    assert_priced(judged(sqlite_store, modules, 46), "series_resistance", modules[0], fault)


@pytest.mark.parametrize(("kind", "size", "depth"), [("shunt", 0.005, 0.09), ("pid", 0.65, 0.05)])
def test_a_known_leak_keeps_its_price_as_the_band_grows(sqlite_store, kind, size, depth):
    fault = Fault(kind, day(15), size)
    modules = fleet(3, {0: [fault, Fault("dirt_band", day(26), depth, ramp_days=14)]}, design=DESIGNS[1])
    assert_priced(judged(sqlite_store, modules, 42), "shunt", modules[0], fault)


def test_a_leak_that_comes_as_a_band_goes_does_not_take_over_its_alarm(sqlite_store):
    fault = Fault("shunt", day(41), 0.008)
    faults = [Fault("dirt_band", day(15), 0.07, ramp_days=14, end=day(40)), fault]
    modules = fleet(3, {0: faults}, design=DESIGNS[1], landscape=True)
    alarms = judged(sqlite_store, modules, 52)
    assert assert_priced(alarms, "shunt", modules[0], fault)["onset"] >= day(41)
    assert of_kind(alarms, "mismatch")[0]["cleared"]


def test_worn_cells_that_come_with_a_band_are_a_fault_of_their_own(sqlite_store):
    fault = Fault("voltage_loss", day(20), 0.55)
    modules = fleet(3, {0: [Fault("dirt_band", day(20), 0.08), fault]}, design=DESIGNS[1], landscape=True)
    alarms = judged(sqlite_store, modules, 34)
    assert sorted(alarm["kind"] for alarm in alarms) == ["mismatch", "voltage_loss"]
