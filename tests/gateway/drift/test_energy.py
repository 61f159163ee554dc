"""An alarm's lost_kwh is what its repair would have won back, whatever else acts on the module."""

import pytest

from ivrig.simulator import DESIGNS, Fault
from tests.gateway.drift.fleets import START, day, fleet, judged

DIODE = Fault("bypass_diode", day(20), 1)


def won_back(module, fault, days):
    others = [other for other in module.faults + module.site.faults if other != fault]
    return module.energy_kwh(others, START, day(days)) - module.energy_kwh([*others, fault], START, day(days))


@pytest.mark.parametrize(
    ("beside", "of_site", "design"),
    [
        ([], [Fault("irradiance_sensor", day(18), -0.15)], 0),
        ([], [Fault("current_loss", day(16), 0.2)], 0),
        ([Fault("mismatch", day(25), 0.9, hours=(17, 20))], [], 3),
    ],
    ids=["a pyranometer that reads low", "a soiled site", "a shadow that came later"],
)
def test_a_shorted_diode_beside(sqlite_store, beside, of_site, design):
    modules = fleet(4, {0: [DIODE, *beside]}, of_site, design=DESIGNS[design])
    (alarm,) = [x for x in judged(sqlite_store, modules, 50) if x["kind"] == "bypass_diode"]
    assert alarm["lost_kwh"] == pytest.approx(won_back(modules[0], DIODE, 50), rel=0.04)


def test_a_slow_fault_is_charged_for_the_weeks_before_its_alarm(sqlite_store):
    ramp = Fault("current_loss", day(40), 0.025, ramp_days=80)
    modules = fleet(5, {0: [ramp]})
    (alarm,) = judged(sqlite_store, modules, 130)
    assert alarm["onset"] > day(65)
    assert alarm["lost_kwh"] == pytest.approx(won_back(modules[0], ramp, 130), rel=0.1)


def test_deep_snow_on_a_lone_module_is_not_charged_to_its_leak(sqlite_store):
    leak, snow = Fault("shunt", day(18), 0.007), Fault("snow", day(30), 0.97, end=day(36))
    modules = fleet(1, {0: [leak]}, [snow])
    alarms = {alarm["kind"]: alarm for alarm in judged(sqlite_store, modules, 44)}
    assert set(alarms) == {"shunt", "current_loss"}
    assert alarms["shunt"]["lost_kwh"] == pytest.approx(won_back(modules[0], leak, 44), rel=0.25)
