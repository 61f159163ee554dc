"""How far each sweep departs from the baseline, once its light and temperature are allowed for.

    expected Pmp / measured Pmp = (current for the light) x (voltage for the heat) x (fill factor)

It needs only the key points, so it holds for a sweep of any status. A fit adds the series resistance.
"""

from typing import NamedTuple

import numpy as np

from ivnode.results import DARK, INCOMPLETE, NO_FIT, STEPPED
from ivwatch.fits.model import ZERO_CELSIUS_K, Array
from ivwatch.losses import resistances
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.reference import DIM_SUNS, FAINT_SUNS, ISC_PER_K, STC_K, STC_W_M2
from ivwatch.losses.sweeps import HIGHEST_KNEE, Mask, Sweeps

# Stands for the current of a module that gives none, in suns.
NO_SUNS = 1e-4
# Cells are never further than this from their thermometer, or without one from the baseline's temperature.
_FROM_THERMOMETER_K = 30.0
_FROM_TYPICAL_K = 60.0
# Uneven light sharpens the knee. This much, and more in faint light, is beyond noise and seasons.
_SHARP_KNEE = 2.0
_KNEE_NOISE = 0.25
# In brighter light an incomplete sweep may have been clipped, which says nothing of the module.
_UNCLIPPED_SUNS = 0.6
_LOW_VOLTAGE = 0.7
# The least that a bypassed string can seem to cost in the cold, against a baseline from summer.
_WARMTH_OF_A_STRING = 15.0
# From these losses of fill factor on, a resistance alone sets the slope at the peak, and a leak shows in Imp.
_RESISTIVE, _LEAKING = 90.0, 25.0
_A_PER_VMP, _LEAKING_CELL_V = 0.06, 0.45
# Moving a misshapen curve to STC is rough: it changes the loss by these factors at most.
_MOVED = (0.6, 2.2)
# Without a thermometer 25 C is a guess, so the loss goes only this share of the way.
_WITHOUT_THERMOMETER = 0.7
# A typical module, for one that has no baseline yet: fill factor, Vmp / Voc, and Isc in A.
TYPICAL_FILL_FACTOR, _TYPICAL_KNEE, _TYPICAL_A = 0.77, 0.82, 9.0
_FILL_PER_K, _VOC_PER_K, VOC_PER_LIGHT, _HOT_C = -0.0013, -0.0033, 0.045, 50.0
# A silicon cell has 0.58 to 0.75 V at STC. With these counts or more, half as much is of half cells.
LEAST_CELL_V, _LOW_CELL_V, CELL_V, _HALF_CELLS = 0.515, 0.58, 0.66, 96
# The light that is assumed where nothing shows it.
_ASSUMED_SUNS = 0.7


class Departures(NamedTuple):
    """One value for each sweep. hourly.Channel says what they mean."""

    suns: Array
    own_suns: Array
    sensor_suns: Array
    kelvin: Array
    # What the module would give in that light were it sound, W for each sun.
    watts: Array
    warmth: Array
    voltage: Array
    fill: Array
    knee: Array
    series: Array
    working: Array
    as_series: Array
    as_leak: Array
    as_mismatch: Array
    uneven: Mask
    misshapen: Mask
    low_voltage: Mask


def departures(sweeps: Sweeps, baseline: Baseline) -> Departures:
    """The sweeps against a baseline."""
    reference, unknown = baseline.reference, np.full(len(sweeps.time), np.nan)
    thermometer = sweeps.temperature + ZERO_CELSIUS_K if reference.has_temperature else unknown
    anchor = np.where(np.isfinite(thermometer), thermometer, reference.typical_k)
    amps = np.where(sweeps.has(DARK), NO_SUNS, np.maximum(sweeps.i_sc / reference.i_sc, NO_SUNS))
    junction = reference.junction_k(amps, sweeps.v_oc)
    reach = np.where(np.isfinite(thermometer), _FROM_THERMOMETER_K, _FROM_TYPICAL_K)
    kelvin = np.where(
        sweeps.shaped & ~sweeps.straight & (np.abs(junction - anchor) < reach), junction, anchor
    )
    # Worn cells would pass for hot ones, so here a thermometer comes first.
    best_k = np.where(np.isfinite(thermometer), thermometer, kelvin)
    own = amps / (1 + ISC_PER_K * (best_k - STC_K))
    own[sweeps.has(INCOMPLETE) & (own > _UNCLIPPED_SUNS)] = np.nan

    sensor = np.maximum(sweeps.irradiance / STC_W_M2, NO_SUNS) if reference.has_irradiance else unknown
    # The two agree in bright light, so a curve through a dull baseline is not carried on.
    seen = baseline.conditions(np.clip(sensor, DIM_SUNS, max(baseline.top_suns, DIM_SUNS)), best_k)
    sensor = sensor * np.exp(baseline.usual("current", seen) / -100)
    # Voltage that no temperature explains is of cells that are out, which leaves the curve's shape alone.
    light = np.maximum(amps, FAINT_SUNS / 2)
    cells_in = sweeps.v_oc / reference.voltage(amps, kelvin)
    # In the faintest light every module's voltage fails.
    low_voltage = (cells_in < _LOW_VOLTAGE) & (amps > sweeps.highest(amps) / 5)
    suns = _best_light(sweeps, own, sensor, sweeps.v_oc / reference.voltage(amps, anchor))
    # If neither shows the light, the peers may. It is then a day like any other.
    lit = np.where(suns > NO_SUNS * 2, np.maximum(suns, DIM_SUNS), reference.typical_suns)
    i_mp, v_mp = reference.peak(
        np.array([light, light, light, lit]),
        np.array([kelvin, thermometer, np.full_like(kelvin, reference.typical_k), best_k]),
    )
    as_it_is, by_thermometer, as_typical = (i_mp * v_mp)[:3] * amps / light
    as_it_is *= cells_in
    conditions = baseline.conditions(amps, kelvin)
    fill = _loss(as_it_is, sweeps.power) - baseline.usual("fill", conditions)
    knee = _loss(v_mp[0] * cells_in, sweeps.v_mp) - baseline.usual("knee", conditions)
    voltage = _loss(by_thermometer, as_it_is) - baseline.usual(
        "voltage", baseline.conditions(amps, thermometer)
    )
    ohm = (
        series_at_half_current(sweeps, reference.alpha * kelvin * cells_in)
        - reference.series(kelvin) * cells_in
    )
    series = 100 * ohm * i_mp[0] / v_mp[0] - baseline.usual("series", conditions)

    stc_ohm = baseline.stc.v_mp / baseline.stc.i_mp
    as_series, as_leak = _as_resistances(sweeps, fill, stc_ohm * i_mp[0] / v_mp[0], stc_ohm)
    warmth = _loss(as_typical, as_it_is)
    sharp = knee < -_SHARP_KNEE - _KNEE_NOISE / light
    # A sharp knee lowers `a` too, but not Voc. With no fit, only a Voc that no heat explains tells.
    working = np.where(
        np.abs(warmth) > _WARMTH_OF_A_STRING, reference.working_share(amps, sweeps.v_oc, sweeps.a), 1
    )
    working = np.where(np.isfinite(sweeps.a), working, np.nan if baseline.fitted else cells_in)
    return Departures(
        *(suns, own, sensor, best_k, (i_mp * v_mp)[3] / lit),
        *(warmth, voltage, fill, knee, series),
        working,
        *(as_series, as_leak, _as_mismatch(sweeps, baseline, amps, kelvin, fill)),
        (sweeps.has(STEPPED) | sharp) & ~sweeps.straight,
        sweeps.has(STEPPED) | sweeps.has(NO_FIT),
        low_voltage,
    )


def against_typical(sweeps: Sweeps, cells: int | None) -> Departures:
    """The sweeps of a module that has no baseline, against a typical one. Only gross faults show."""
    unknown = np.full(len(sweeps.time), np.nan)
    highest = sweeps.highest
    # A constant is no sensor's reading.
    varies = highest(sweeps.irradiance) > -highest(-sweeps.irradiance)
    sensor = np.where(
        varies & (highest(sweeps.irradiance) < 2 * STC_W_M2), sweeps.irradiance / STC_W_M2, np.nan
    )
    sensor = np.maximum(sensor, NO_SUNS)
    own = np.where(sweeps.has(DARK), NO_SUNS, np.maximum(sweeps.i_sc / _TYPICAL_A, NO_SUNS))
    own[sweeps.has(INCOMPLETE) & ~sweeps.straight] = np.nan
    suns = np.where(np.isfinite(sensor), sensor, _ASSUMED_SUNS * sweeps.i_sc / highest(sweeps.i_sc))
    warm = TYPICAL_FILL_FACTOR * (1 + _FILL_PER_K * np.nan_to_num(sweeps.temperature - 25, nan=20))
    fill = _loss(warm * sweeps.i_sc * sweeps.v_oc, sweeps.power)
    # With no thermometer, the day's highest Voc is about that at STC.
    moved_v = _voc_at_stc(sweeps, suns)
    at_stc = np.where(np.isnan(sweeps.temperature), sweeps.v_oc, moved_v)
    sound_v = highest(at_stc * np.where(suns < np.minimum(DIM_SUNS, highest(suns)), np.nan, 1))
    if cells:
        by_cells = whole_cells(cells, sound_v)
        # What a leaking module lacks of its voltage then shows against its watts.
        least = np.where(-highest(-fill) > _LEAKING, _LEAKING_CELL_V, LEAST_CELL_V)
        sound_v = np.where(sound_v > least * by_cells, sound_v, CELL_V * by_cells)
    volts, amps = _TYPICAL_KNEE * sound_v, _TYPICAL_A * TYPICAL_FILL_FACTOR / _TYPICAL_KNEE
    load = sweeps.i_sc / _TYPICAL_A * np.minimum(sound_v / sweeps.v_oc, 1.2)
    return Departures(
        *(suns, own, sensor, sweeps.temperature + ZERO_CELSIUS_K, volts * amps, unknown, unknown),
        *(fill, _loss(_TYPICAL_KNEE * sweeps.v_oc, sweeps.v_mp), unknown, _working(sweeps, moved_v, cells)),
        *(*_as_resistances(sweeps, fill, load, volts / amps), np.ones_like(fill)),
        (sweeps.has(STEPPED) & ~sweeps.straight) | (sweeps.v_mp > HIGHEST_KNEE * sweeps.v_oc),
        sweeps.has(STEPPED) | sweeps.has(NO_FIT),
        sweeps.v_oc < _LOW_VOLTAGE * np.minimum(highest(sweeps.v_oc), _LOW_CELL_V * (cells or np.inf)),
    )


def whole_cells(cells: int, v_oc: Array | float) -> Array:
    """A module's cells in series, if the count that was given is of half cells."""
    return np.where((cells >= _HALF_CELLS) & (v_oc / cells < 0.58 * CELL_V), cells // 2, cells)


def _voc_at_stc(sweeps: Sweeps, suns: Array) -> Array:
    celsius = np.nan_to_num(sweeps.temperature, nan=_HOT_C)
    return sweeps.v_oc / (
        1 + _VOC_PER_K * (celsius - 25) + VOC_PER_LIGHT * np.log(np.maximum(suns, DIM_SUNS))
    )


def _working(sweeps: Sweeps, v_oc: Array, cells: int | None) -> Array:
    """The share of its cells that give voltage, where Voc at STC is under any sound silicon's. Else 1."""
    if not cells or cells == 1:
        return np.full_like(v_oc, np.nan)
    cell_v = v_oc / whole_cells(cells, sweeps.highest(v_oc))
    return np.where(cell_v < LEAST_CELL_V, cell_v / CELL_V, 1.0)


def series_at_half_current(sweeps: Sweeps, a: Array) -> Array:
    """The Rs with which a diode of this `a` has the fit's voltage drop from open circuit to half its current.

    A fit can trade Rs against `a` and stay on the points, so either alone wanders. This drop does not.
    """
    return sweeps.rs + (sweeps.a - a) * np.log(2) / (0.5 * sweeps.iph)


def _loss(expected: Array, measured: Array) -> Array:
    return 100 * np.log(expected / measured)


def _best_light(sweeps: Sweeps, own: Array, sensor: Array, voltage_share: Array) -> Array:
    """Either witness to the light may be the one at fault. Behind a large resistance, Isc is none."""
    # Then the day's strongest sweeps are straight, and have the Voc of far more light than their current.
    choked = sweeps.straight & (own > 0.8 * sweeps.highest(own)) & (voltage_share > 0.95) & np.isnan(sensor)
    return np.where(choked, np.maximum(own, _ASSUMED_SUNS), np.fmax(own, sensor))


def _as_resistances(sweeps: Sweeps, fill: Array, load: Array, stc_ohm: Array) -> tuple[Array, Array]:
    """By how much a loss of fill factor grows on the way to STC, were it by a resistance, or by a leak.

    `load` is the sound Imp / Vmp, over that at STC.
    """
    fill, slope = np.maximum(fill, 0.1), sweeps.v_mp / sweeps.i_mp / stc_ohm
    series = np.where(fill > _RESISTIVE, slope, resistances.size_of(fill, leak=False) / load)
    # At the peak, Isc - Imp goes through the leak and the diode, whose conductances add up to Imp / Vmp.
    siemens = (sweeps.i_sc - (1 + _A_PER_VMP) * sweeps.i_mp) / ((1 - _A_PER_VMP) * sweeps.v_mp)
    leak = np.fmax(
        resistances.size_of(np.minimum(fill, 2.5 * _LEAKING), leak=True) * load,
        siemens * stc_ohm * (fill > _LEAKING),
    )
    return resistances.loss_of(series, leak=False) / fill, resistances.loss_of(leak, leak=True) / fill


def _as_mismatch(sweeps: Sweeps, baseline: Baseline, suns: Array, kelvin: Array, fill: Array) -> Array:
    """The same, were it by a weak cell. That caps the current at a share of Isc.

    The same cap costs a cool module more. So the maximum power point moves to STC keeping that share, and
    its share of the sound voltage there.
    """
    reference, share = baseline.reference, sweeps.i_mp / sweeps.i_sc

    def lost(suns: Array | float, kelvin: Array | float) -> Array:
        v_oc, i_sc = reference.voltage(suns, kelvin), suns * reference.i_sc
        spare = np.maximum(1 - share - reference.leakage(suns) * 0.85 * v_oc / i_sc, 0.02)
        volts = v_oc + reference.alpha * kelvin * np.log(spare) - share * i_sc * reference.series(kelvin)
        return _loss(np.multiply(*reference.peak(suns, kelvin)), share * i_sc * volts)

    more = (lost(1.0, STC_K) - lost(suns, kelvin)) * (
        1 if reference.has_temperature else _WITHOUT_THERMOMETER
    )
    return np.clip(1 + np.nan_to_num(more) / np.maximum(fill, 0.5), *_MOVED)
