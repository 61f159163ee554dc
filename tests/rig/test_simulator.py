"""The simulator's physics, against pvlib and against rules of thumb."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest

from ivrig.simulator import DESIGNS, Fault, Module, Site, demo_fleet
from ivrig.simulator.circuit import Circuit, State
from ivwatch.fits.run import fit_sweeps

DAY = 86400
JUNE = 1685577600
MODULE = Module(device="a", site=Site(name="roof", seed=1), seed=2, installed=JUNE)


def state(design, suns=1.0, temperature_c=25.0, **faults):
    values = {"series_ohm": 0, "leak_s": 0, "wear": 0, "shorted": 0, "covered": 0}
    values |= {"edge_covered": 0, "edge_pid_s": 0, "pid_s": 0, "half_open": 0, **faults}
    arrays = {name: np.array([float(value)]) for name, value in values.items()}
    return State(suns=np.full((1, design.strings), suns), temperature_c=np.array([temperature_c]), **arrays)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_without_its_second_diode_the_circuit_is_pvlibs_single_diode(design):
    design = replace(design, recombination=1e-12, rsh_dark=1)
    (voltage,), (current,) = Circuit(design, state(design)).curve(60)
    vt, cells = 0.0256925791, design.cells
    i0 = design.iph_a * np.exp(-design.voc_v / vt)
    expected = pvlib.pvsystem.i_from_v(
        voltage, design.iph_a, i0, cells * design.rs_ohm, cells * design.rsh_ohm, cells * vt
    )
    # Below 0 V the bypass diodes conduct.
    assert current[voltage > 0] == pytest.approx(expected[voltage > 0], abs=1e-4)
    assert voltage[0] < 0.05 * voltage[-1]
    assert current[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_power_follows_heat_and_light_as_silicon_does(design):
    stc, hot, dim = (
        Circuit(design, state(design, *at)).maximum_power()[0] for at in [(1, 25), (1, 65), (0.2, 25)]
    )
    assert -0.5 < 100 * (hot / stc - 1) / 40 < -0.29
    assert 0.9 < dim / 0.2 / stc < 1


def test_faults_cost_what_ohms_law_says():
    sweep = MODULE.sweep_in_sun(JUNE, 1000 / 0.98, air_c=-4)
    peak = np.argmax(sweep.voltage_v * sweep.current_a)
    ohm = sweep.voltage_v[peak] / sweep.current_a[peak]
    for fault, percent in [
        (Fault("series_resistance", 0, 0.05), 100 * 0.05 / ohm),
        (Fault("shunt", 0, 1 / 300), 100 * ohm / 300),
        (Fault("current_loss", 0, 0.05), 5),
        (Fault("bypass_diode", 0, 1), 100 / 3),
    ]:
        assert MODULE.loss_percent(fault, [JUNE])[0] == pytest.approx(percent, rel=0.08)


def key_points(design, suns=1.0, **faults):
    (voltage,), (current,) = Circuit(design, state(design, suns, **faults)).curve(600)
    return np.array([current[0], voltage[-1], (voltage * current).max()])


@pytest.mark.parametrize("design", DESIGNS[:4], ids=lambda design: design.name)
@pytest.mark.parametrize(
    "fault",
    [{}, {"covered": 0.08}, {"covered": 0.6}, {"edge_covered": 0.1}, {"leak_s": 2}, {"series_ohm": 90}],
)
def test_the_true_power_is_the_peak_of_a_dense_curve_even_on_a_corner(design, fault):
    circuit = Circuit(design, state(design, 0.6, 40, **fault))
    assert circuit.maximum_power()[0] == pytest.approx(np.multiply(*circuit.curve(20000)).max(), rel=2e-4)


def test_half_of_a_half_cut_module_gives_half_the_current_at_the_same_voltage():
    design = DESIGNS[3]
    assert key_points(design, half_open=1) / key_points(design) == pytest.approx([0.5, 1, 0.5], rel=1e-3)
    assert key_points(design, edge_covered=1e-9) == pytest.approx(key_points(design), rel=3e-4)


def test_a_shaded_lowest_row_costs_a_half_cut_module_half_as_much():
    whole, halves = (key_points(x, edge_covered=0.8) / key_points(x) for x in (DESIGNS[1], DESIGNS[3]))
    assert 0.2 < whole[2] < 0.25
    assert 0.5 < halves[2] < 0.65
    assert min(whole[1], halves[1]) > 0.99


def test_a_dark_cell_breaks_down_before_the_bypass_diode_takes_over():
    design = replace(DESIGNS[0], breakdown_v=-3.0)
    # The cell then takes about 3 V + 1.2 V x ln(8 A), and gives no 0.5 V, of 30 V.
    assert key_points(design, covered=1)[2] / key_points(design)[2] == pytest.approx(0.8, abs=0.02)
    assert key_points(DESIGNS[0], covered=1)[2] / key_points(DESIGNS[0])[2] == pytest.approx(0.65, abs=0.01)


@pytest.mark.parametrize("fault", [{"edge_pid_s": 1.5}, {"pid_s": 0.4}], ids=["frame", "even"])
def test_pid_costs_more_in_weak_light_and_lowers_the_voltage(fault):
    bright, dim = (1 - key_points(DESIGNS[0], s, **fault) / key_points(DESIGNS[0], s) for s in (1, 0.2))
    assert dim[2] > 2 * bright[2] > 0.04
    assert bright[1] > 0.003


def test_shade_follows_the_sun_and_snow_feeds_a_bifacial_module():
    december = JUNE + 195 * DAY

    def kept(module, fault, start):
        module = replace(module, faults=(fault,))
        sound = replace(module, faults=()).energy_kwh([], start, start + 10 * DAY)
        return module.energy_kwh([fault], start, start + 10 * DAY) / sound

    rows = Fault("row_shade", 0, 25)
    assert kept(MODULE, rows, december) < 0.9 < 0.995 < kept(MODULE, rows, JUNE)
    assert 0.9 < kept(MODULE, Fault("chimney", 0, 30), december) < 0.97
    snow = Fault("ground_snow", 0, 0.6)
    assert kept(MODULE, snow, december) == 1
    assert 1.06 < kept(replace(MODULE, design=DESIGNS[4]), snow, december) < 1.15


def test_sound_sweeps_screen_ok_and_shaded_ones_stepped():
    shaded = replace(MODULE, faults=(Fault("mismatch", 0, 0.6),))
    for module, status in ((MODULE, "ok"), (shaded, "stepped")):
        bright = [sweep for sweep in module.sweeps(JUNE, JUNE + 20 * DAY) if sweep.irradiance_w_m2 > 350]
        assert np.mean([result.status == status for result in fit_sweeps(bright)]) > 0.95


def test_a_sweep_is_the_same_in_any_span_and_there_are_none_at_night():
    whole = {sweep.time: sweep for sweep in MODULE.sweeps(JUNE, JUNE + 40 * DAY)}
    part = list(MODULE.sweeps(JUNE + 17 * DAY + 60000, JUNE + 31 * DAY))
    assert [sweep.time for sweep in part] == [t for t in whole if 17 * DAY + 60000 <= t - JUNE < 31 * DAY]
    assert all(np.allclose(sweep.current_a, whole[sweep.time].current_a, atol=1e-9) for sweep in part)
    # Greensboro's June nights last from about 01:00 to 10:00 UTC.
    assert not {time // 3600 % 24 for time in whole} & set(range(2, 10))


def test_a_fault_ramps_ends_and_keeps_its_hours():
    times = np.array([-1, 5 * DAY, 15 * DAY, 15 * DAY + 7200, 20 * DAY])
    fault = Fault("shunt", 0, 2, ramp_days=10, end=20 * DAY, hours=(23, 1))
    assert fault.size_at(times) == pytest.approx([0, 1, 2, 0, 0], abs=1e-5)


def test_the_demo_fleet_is_seeded():
    fleet = demo_fleet(JUNE, JUNE + 120 * DAY)
    assert len({module.device for module in fleet}) == 24
    assert fleet == demo_fleet(JUNE, JUNE + 120 * DAY) != demo_fleet(JUNE, JUNE + 120 * DAY, seed=1)
