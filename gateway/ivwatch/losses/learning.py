"""Which days make a baseline, and learning it from them."""

from collections.abc import Iterable
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ivnode.results import NO_FIT, STEPPED
from ivwatch.fits import model
from ivwatch.fits.model import ZERO_CELSIUS_K, Array
from ivwatch.losses import robust, silicon
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.departures import CELL_V, VOC_PER_LIGHT, departures, series_at_half_current
from ivwatch.losses.reference import BRIGHT_SUNS, DIM_SUNS, FAINT_SUNS, ISC_PER_K, STC_K, STC_W_M2, Reference
from ivwatch.losses.sweeps import BROKEN, Mask, Sweeps

# A day counts with this many sweeps, and a baseline needs this many sunny days.
LEAST_SWEEPS = 3
_SUNNY_DAYS = 5
# Under a sky that never clears, or a pyranometer that is dead, it makes do with this many days of any kind.
_DULL_DAYS = 42
DULL_SUNS = 0.6
FROST_C = 2.0

# Taken for the cells of a module without a thermometer, over its baseline.
_ASSUMED_K = ZERO_CELSIUS_K + 30
# Voc does show how far the sun heats them, and a strong sun comes with warm air. So for each kelvin of
# heating beyond the usual they were warmer by this much. Voc itself differs by make, and has this share.
_USUAL_HEATING_K, _PER_HEATING, _BY_VOC, _MOST_WARMER = 19.5, 1.3, 0.2, 20.0
# A sweep whose Vmp / Voc is this much above the others' in that light, or whose Isc for its irradiance is
# this much below, was shaded.
_SHADED_KNEE = 0.025
_SHADED_CURRENT = 0.35
# The least share of Voc that the heat of full sun takes.
_HEATED = 0.05

# The loss of fill factor from fair light to dim that is a fault, in %: sound multicrystalline modules lose up
# to 6.
LEAKING, _LEAST_IN_A_BAND = 10.0, 6
# From this loss on, or with this share of curves that fit no diode, a module is odd: its knee and fill factor
# follow the light in ways of their own, which are not shade, and which the regression is freer to learn.
_LEAKY, _ODD_SHARE, _ODD_FREEDOM = 4.0, 0.35, np.array([1, 2, 10, 10, 3])
# A leak takes about this share of that loss in full sun. A sound Rs is between these shares of Voc / Isc.
_LEAK_IN_FULL_SUN, _SOUND_RS = 0.55, (0.03, 0.09)

# The standard deviations of the coefficients of Baseline.conditions before any sweep is seen, in % of power:
# how far real modules stray from the reference's physics.
_PRIORS = {
    "current": np.array([100, 0.15, 1.5, 1.5, 1e-3]),
    "voltage": np.array([100, 1.5, 1, 1.5, 0.1]),
    "fill": np.array([100, 0.2, 0.3, 0.5, 0.3]),
    "knee": np.array([100, 0.2, 0.3, 0.5, 0.15]),
    "series": np.array([100, 0.2, 0.2, 0.5, 1e-3]),
}
_INDEPENDENT_SWEEPS = 40
# Some pyranometers disagree with their module by a quarter in dull light. Such freedom is allowed only where
# it takes a clear share off the misses, and so many %; otherwise it would fit a few days' noise and carry
# that into other light.
_ODD_PYRANOMETER = np.array([100, 0.15, 20, 20, 1e-3])
_CLEARLY_BETTER, _LEAST_BETTER = 0.8, 0.5


def baseline_window(counts: Iterable[tuple[int, int, int]], length: int) -> tuple[int, int] | None:
    """The baseline's first and last day, from rising (day, usable sweeps, sunny ones); None until it ends."""
    first, days, sunny_days = None, 0, 0
    enough = False
    for day, usable, sunny in counts:
        if enough and first is not None and day >= first + length:
            return first, first + length - 1
        if usable == BROKEN:
            first, days, sunny_days, enough = None, 0, 0, False
        if usable < LEAST_SWEEPS:
            continue
        first = day if first is None else first
        days += 1
        sunny_days += sunny >= LEAST_SWEEPS
        enough = sunny_days >= min(_SUNNY_DAYS, length) or days >= _DULL_DAYS
        if enough and day >= first + length - 1:
            return first, day
    return None


def learn_baseline(sweeps: Sweeps, cells: int | None) -> Baseline | None:
    """The baseline that these sweeps show, or None if they describe no module."""
    if not sweeps.usable.any():
        return None
    leak, faulty = _leak(sweeps.rows(sweeps.shaped & ~sweeps.has(STEPPED)))
    sweeps = sweeps.rows(sweeps.usable)
    odd = leak > _LEAKY or np.mean(sweeps.has(NO_FIT)) > _ODD_SHARE
    sweeps = sweeps.rows(_unshaded(sweeps, odd=bool(odd)))
    reference = _without_leak(sweeps, cells, leak) if faulty else _reference(sweeps, cells)
    baseline = Baseline(reference, frosty=bool(np.mean(sweeps.temperature < FROST_C) > 0.02))
    seen = departures(sweeps, baseline)
    own = sweeps.i_sc / reference.i_sc
    top_suns = float(robust.quantile(own, _brightness(own), share=0.75))
    coefficients = {}
    # Noise grows as the light fails, so each sweep counts as far as its light lets it.
    certainty = np.where(own >= FAINT_SUNS, np.minimum(own / DULL_SUNS, 1), np.nan)
    junction = baseline.conditions(own, reference.junction_k(own, sweeps.v_oc))
    for name in ("voltage", "series") if faulty else ("voltage", "fill", "knee", "series"):
        conditions = baseline.conditions(own, seen.kelvin) if name == "voltage" else junction
        prior = _PRIORS[name] * (_ODD_FREEDOM if odd and name in ("fill", "knee") else 1)
        coefficients[name] = _regress(conditions, getattr(seen, name), certainty, 1.0, prior)[0]

    current, light = 100 * np.log(seen.sensor_suns / seen.own_suns), np.maximum(seen.sensor_suns, DIM_SUNS)
    weights = np.where(seen.suns >= BRIGHT_SUNS, np.minimum(seen.suns, 1.1) ** 3, 0)
    conditions = baseline.conditions(np.minimum(light, max(top_suns, DIM_SUNS)), seen.kelvin)
    (held, miss), (free, free_miss) = (
        _regress(conditions, current, np.ones_like(own), weights, prior)
        for prior in (_PRIORS["current"], _ODD_PYRANOMETER)
    )
    coefficients["current"] = free if free_miss < min(_CLEARLY_BETTER * miss, miss - _LEAST_BETTER) else held
    misses = np.abs(current - conditions @ coefficients["current"])
    dull = float(np.nan_to_num(robust.quantile(misses, (weights > 0) & (light < DULL_SUNS), share=0.8)))
    fitted, warmer = _mostly_known(sweeps.a, _brightness(own)), _warmer(reference, sweeps, own)
    baseline = Baseline(reference, coefficients, dull, top_suns, baseline.frosty, fitted, warmer)
    numbers = np.array([*msgspec.structs.astuple(reference), top_suns, *baseline.stc])
    return baseline if np.isfinite(numbers).all() and np.min(baseline.stc) > 0 else None


def _leak(sweeps: Sweeps) -> tuple[float, bool]:
    """The % of their fill factor that the curves lose in dim light, and whether that must be a fault."""
    i_sc, sensed = _short_circuit(sweeps)
    suns, fill = sweeps.i_sc / i_sc, sweeps.power / sweeps.i_sc / sweeps.v_oc
    # Shade on every string dims a module and tilts its curve too. Only a sensor tells that from a dull sky.
    lit = ~(sweeps.irradiance / STC_W_M2 > suns * (1 + _SHADED_CURRENT)) | (not sensed)
    dim, fair = lit & (suns > 0.1) & (suns < 0.25), lit & (suns > 0.5) & (suns < 0.85)
    if min(dim.sum(), fair.sum()) < _LEAST_IN_A_BAND:
        return 0.0, False
    lost = float(100 * np.log(robust.quantile(fill, fair) / robust.quantile(fill, dim, 0.65)))
    return lost, sensed and lost > LEAKING


def _without_leak(sweeps: Sweeps, cells: int | None, leak: float) -> Reference:
    """That of a module that leaks already, as if it did not. So the leak is a fault like any other."""
    reference = _reference(replace(sweeps, a=np.full_like(sweeps.a, np.nan)), cells)
    suns = sweeps.i_sc / reference.i_sc
    kelvin, bright = reference.junction_k(suns, sweeps.v_oc), suns >= robust.quantile(suns, share=0.75)
    i_mp, v_mp = msgspec.structs.replace(reference, rs=0.0).peak(suns, kelvin)
    ohm = _median((i_mp * v_mp - sweeps.power * np.exp(_LEAK_IN_FULL_SUN * leak / 100)) / i_mp**2, bright)
    least, most = np.multiply(_SOUND_RS, reference.v_oc / reference.i_sc)
    return msgspec.structs.replace(reference, rs=float(np.clip(ohm, least, most)))


def _unshaded(sweeps: Sweeps, *, odd: bool) -> Mask:
    """Shade only ever raises the knee and lowers the current, so the sound sweeps are at one end."""
    light = _rough_suns(sweeps)
    lit = light > 2 * FAINT_SUNS
    # Series resistance and heat lower the knee in bright light.
    knee = sweeps.v_mp / sweeps.v_oc + 0.05 * light
    sharp = knee > robust.quantile(knee, lit, share=0.8 if odd else 0.4) + _SHADED_KNEE + 0.002 / light
    current = np.log(sweeps.i_sc / sweeps.irradiance)
    varies = robust.scatter(sweeps.irradiance) > 0
    short = varies & (current < robust.quantile(current, lit, share=0.7) - _SHADED_CURRENT)
    return np.asarray(~(sharp | short) | ~lit.any())


def _rough_suns(sweeps: Sweeps) -> Array:
    """The light. With no sensor, the brightest is full sun only if it heats the cells as that does."""
    i_sc, sensed = _short_circuit(sweeps)
    light = sweeps.i_sc / i_sc
    if sensed:
        return light
    # What Voc would be but for the heat.
    cool = np.log(sweeps.v_oc) - VOC_PER_LIGHT * np.log(light)
    heated = robust.quantile(cool, (light > 0.1) & (light < 0.35)) - robust.quantile(cool, light > 0.7)
    return np.asarray(light * np.clip(np.nan_to_num(heated / _HEATED, nan=1), 0.4, 1))


def _reference(sweeps: Sweeps, cells: int | None) -> Reference:
    """A sensor counts only if its readings follow the curves. Without fits, the diode is a typical one."""
    i_sc, has_irradiance = _short_circuit(sweeps)
    suns, v_oc = sweeps.i_sc / i_sc, sweeps.v_oc
    weights = _brightness(suns)
    fitted = _mostly_known(sweeps.a, weights)
    per_cell = float(model.thermal_voltage(25)) / STC_K

    def with_temperature(kelvin: Array, measured: bool) -> Reference:
        by_voltage = _median(v_oc, weights) / silicon.CELL_V
        by_diode = _median(sweeps.a / kelvin, weights) / per_cell if fitted else by_voltage * silicon.IDEALITY
        # A count that would make a cell's voltage absurd is of half cells, or simply wrong.
        worn = cells and fitted and 0.95 < by_diode / cells < 1.8 and 0.4 < by_voltage / cells < 1
        count = cells if cells and (worn or 0.78 < by_voltage / cells < 1.25) else by_voltage
        alpha = per_cell * (by_diode if fitted else count * silicon.IDEALITY)
        gap_v = silicon.GAP_PER_CELL_V * count
        at_stc = gap_v - STC_K * ((gap_v - v_oc) / kelvin + alpha * np.log(suns))
        draft = Reference(
            i_sc=i_sc,
            v_oc=_median(at_stc, weights),
            rs=0.0,
            gsh=silicon.LEAKAGE * i_sc / _median(v_oc, weights),
            alpha=alpha,
            gap_v=gap_v,
            typical_k=_median(kelvin, weights),
            typical_suns=_median(suns, weights),
            has_irradiance=has_irradiance,
            has_temperature=measured,
        )
        junction_k = draft.junction_k(suns, v_oc)
        if fitted:
            ohm = series_at_half_current(sweeps, alpha * junction_k)
            gsh = _median(sweeps.gsh * draft.gsh / draft.leakage(suns), weights)
        else:
            i_mp, v_mp = draft.peak(suns, junction_k)
            ohm, gsh = (i_mp * v_mp - sweeps.power) / (i_mp * sweeps.i_mp), draft.gsh
        rs = _median(ohm / msgspec.structs.replace(draft, rs=1.0).series(junction_k), weights)
        return msgspec.structs.replace(draft, rs=max(rs, 0.0), gsh=gsh)

    if _mostly_known(sweeps.temperature, weights):
        kelvin = sweeps.temperature + ZERO_CELSIUS_K
        reference = with_temperature(kelvin, measured=True)
        if _explains(kelvin, reference.junction_k(suns, v_oc), weights, within=1.0):
            return reference
    return with_temperature(np.full_like(suns, _ASSUMED_K), measured=False)


def _warmer(reference: Reference, sweeps: Sweeps, suns: Array) -> float:
    """See Baseline.warmer. It errs by about 7 K, and the fixed temperature by 12."""
    lit = suns > FAINT_SUNS
    if reference.has_temperature or not robust.scatter(suns, lit) > 0.1:
        return 0.0
    per_sun = np.polyfit(suns[lit], reference.junction_k(suns, sweeps.v_oc)[lit], 1)[0]
    cell_v = reference.v_oc / reference.gap_v * silicon.GAP_PER_CELL_V
    by_voc = _ASSUMED_K * (CELL_V - cell_v) / (silicon.GAP_PER_CELL_V - CELL_V)
    warmer = _PER_HEATING * (per_sun * reference.typical_suns - _USUAL_HEATING_K) + _BY_VOC * by_voc
    return float(np.clip(np.nan_to_num(warmer), -_MOST_WARMER, _MOST_WARMER))


def _short_circuit(sweeps: Sweeps) -> tuple[float, bool]:
    """Isc at STC, and whether it rests on an irradiance sensor. Without one, the brightest light is 1 sun."""
    brightest = float(robust.quantile(sweeps.i_sc, share=0.98))
    weights = np.where(sweeps.i_sc > BRIGHT_SUNS * brightest, sweeps.i_sc, 0)
    light = np.log(sweeps.irradiance)
    # Only a sensor in W/m2, and in the module's plane, puts the brightest sweeps between these.
    plausible = 100 < float(robust.quantile(sweeps.irradiance, weights, 0.98)) < 1700
    if (
        plausible
        and _mostly_known(light, weights)
        and _explains(light, np.log(sweeps.i_sc), weights, within=0.01)
    ):
        warming = 1 + ISC_PER_K * np.nan_to_num(sweeps.temperature - 25)
        return _median(sweeps.i_sc / warming * STC_W_M2 / sweeps.irradiance, weights**4), True
    return brightest, False


def _brightness(suns: Array) -> Array:
    return np.where(suns >= min(DIM_SUNS, _median(suns)), suns**2, 0)


def _regress(
    conditions: Array, values: Array, certainty: Array, weights: Array | float, prior: Array
) -> tuple[list[float], float]:
    """The coefficients, and the mean size of the misses that they leave."""
    found = robust.regress(
        conditions * certainty[:, None], values * certainty, weights, prior, _INDEPENDENT_SWEEPS
    )
    return found.tolist(), float(robust.mean(np.minimum(np.abs(values - conditions @ found), 100), weights))


def _explains(reading: Array, seen: Array, weights: Array, *, within: float) -> bool:
    """Whether a reading accounts for what the curves show. A constant that stands in for one does not."""
    return bool(
        robust.scatter(seen - reading, weights) < np.fmax(within, 0.75 * robust.scatter(seen, weights))
    )


def _mostly_known(reading: Array, weights: Array) -> bool:
    return bool(robust.mean(np.isfinite(reading).astype(float), weights) > 0.5)


def _median(values: Array, weights: ArrayLike = 1.0) -> float:
    return float(robust.quantile(values, weights))
