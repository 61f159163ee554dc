"""The record in which a day of a module, or of a site, is kept: its departures, hour by hour.

Boards do not sweep together or equally often. An hour is what they can be compared by.
"""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ivwatch.days import HOUR_S
from ivwatch.fits.model import ZERO_CELSIUS_K, Array
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.departures import Departures, against_typical, departures
from ivwatch.losses.learning import DULL_SUNS
from ivwatch.losses.reference import DIM_SUNS, FAINT_SUNS, STC_K
from ivwatch.losses.sweeps import Sweeps

# An hour with more of its sweeps in uneven light is an uneven hour. From another hour they are left out.
UNEVEN_SHARE = 0.2
# A typical module in the field, for each watt at STC; and its change with heat, and for e times the light.
_YIELD, _POWER_PER_K, _POWER_PER_LIGHT = 0.975, -0.004, 0.025


class Channel(IntEnum):
    """The rows of a record's `hours`. Their order is part of the store's format."""

    # Losses: of current for the irradiance, and of voltage for the temperature.
    CURRENT = 0
    VOLTAGE = 1
    # The same with no sensor to correct them. They mean something only against the site.
    LIGHT = 2
    WARMTH = 3
    # Losses of fill factor, of Vmp / Voc, and to the fit's series resistance, all in the hour's own light.
    FILL = 4
    KNEE = 5
    SERIES = 6
    # The factors that take FILL to STC, by its cause.
    AS_SERIES = 7
    AS_LEAK = 8
    AS_MISMATCH = 9
    # The share of the cells that give voltage, by the fit.
    WORKING = 10
    # Shares of the sweeps: in uneven light; `stepped` or `no_fit`; with a Voc far too low.
    UNEVEN = 11
    MISSHAPEN = 12
    LOW_VOLTAGE = 13
    # The light, as well as the module alone can tell; the temperature; the number of sweeps, and their mean
    # time within the hour, from 0 to 1.
    SUNS = 14
    CELSIUS = 15
    SWEEPS = 16
    MINUTE = 17


# `first` and `last` are the times of the day's sweeps. `wh` is each hour's energy, and `wh_per_sun` what the
# sound module would give; with no baseline, that is for each watt that it turns out to have, and its
# losses are those of a module of `typical_w`. `disputed` and
# `unread` are % of the sweeps, the latter lacking a reading that the baseline had. `distance` is how far the
# day's conditions are from the baseline's, and `dull` and `frosty` are the baseline's.
RECORD = np.dtype(
    [
        ("first", "<i8"),
        ("last", "<i8"),
        ("hours", "<f2", (len(Channel), 24)),
        ("wh", "<f4", (24,)),
        ("wh_per_sun", "<f4", (24,)),
        ("distance", "<f4", (3,)),
        *((name, "<f4") for name in ("disputed", "unread", "dull", "typical_w")),
        ("learnt", "?"),
        ("frosty", "?"),
    ]
)

Records = NDArray[np.void]


def blank(count: int, kind: np.dtype[np.void] = RECORD) -> Records:
    """Records of days that show nothing."""
    records = np.zeros(count, kind)
    records["hours"] = records["disputed"] = records["unread"] = np.nan
    return records


def unpack(blobs: Iterable[bytes], kind: np.dtype[np.void] = RECORD) -> Records:
    """The records whose `tobytes()` were stored."""
    return np.frombuffer(bytearray().join(blobs), kind)


def by_hour(sweeps: Sweeps, baseline: Baseline | None, cells: int | None) -> Records:
    """A record for each day that has sweeps."""
    seen = departures(sweeps, baseline) if baseline else against_typical(sweeps, cells)
    days, starts, row = np.unique(sweeps.day, return_index=True, return_inverse=True)
    slot, slots = 24 * row + sweeps.time.astype(np.int64) // HOUR_S % 24, 24 * len(days)
    records = blank(len(days))
    records["first"], records["last"] = sweeps.time[starts], np.maximum.reduceat(sweeps.time, starts)

    suns = np.nan_to_num(seen.suns)
    shaped = suns * (sweeps.shaped & (suns >= FAINT_SUNS))
    uneven = _means(slot, slots, [seen.uneven.astype(float)], shaped)[0]
    kept = ~seen.uneven | (uneven > UNEVEN_SHARE)[slot]
    # Where an hour has a whole curve in steady light, the others would only add noise.
    counted = kept & (sweeps.shaped | (sweeps.power == 0) | np.isnan(uneven)[slot])
    witnessed = seen.own_suns + 0 * seen.sensor_suns
    conditions = [seen.kelvin - ZERO_CELSIUS_K, sweeps.time % HOUR_S / HOUR_S]
    own, beside_sensor, sensor, light, celsius, minute = _means(
        slot, slots, [seen.own_suns, witnessed, seen.sensor_suns, seen.suns, *conditions], counted * 1.0
    )
    shapes = [seen.voltage, seen.warmth, seen.fill, seen.knee, seen.series, seen.as_series, seen.as_leak]
    shapes += [seen.as_mismatch, seen.working, seen.misshapen.astype(float)]
    voltage, warmth, *curve, misshapen = _means(slot, slots, shapes, shaped * kept)
    low_voltage = np.bincount(slot, seen.low_voltage & sweeps.shaped, slots) / np.bincount(
        slot, minlength=slots
    )
    light = np.nan_to_num(light) + 0 * minute
    hours = [100 * np.log(sensor / beside_sensor), voltage, -100 * np.log(own), warmth, *curve]
    hours += [uneven, misshapen, low_voltage, light, celsius, np.bincount(slot, minlength=slots), minute]
    records["hours"] = np.clip(hours, -6e4, 6e4).reshape(len(Channel), -1, 24).swapaxes(0, 1)

    spent = sweeps.durations_h()
    per_sun = seen.watts if baseline else _typical_yield(seen)
    for name, watts in (("wh", sweeps.power), ("wh_per_sun", per_sun)):
        records[name] = np.bincount(slot, np.clip(np.nan_to_num(watts * spent), 0, 1e9), slots).reshape(
            -1, 24
        )
    judged = np.isfinite(sweeps.disputed)
    records["disputed"] = 100 * _means(row, len(days), [sweeps.disputed], judged * 1.0)[0]
    records["disputed"][np.bincount(row, judged) < 3] = np.nan
    if baseline:
        reference = baseline.reference
        unread = reference.has_irradiance & np.isnan(sweeps.irradiance)
        unread |= reference.has_temperature & np.isnan(sweeps.temperature)
        conditions = list(baseline.conditions(suns, seen.kelvin).T[1:4])
        *distance, share = _means(
            row, len(days), [*conditions, unread.astype(float)], shaped * suns * (suns >= DIM_SUNS)
        )
        records["distance"], records["unread"] = np.abs(np.nan_to_num(distance)).T, 100 * share
        # In dull light a resistance costs too little to be measured well, and the error grows with the light.
        records["distance"][:, -1] *= max(DULL_SUNS / reference.typical_suns, 1.0)
        records["dull"], records["frosty"], records["learnt"] = baseline.dull, baseline.frosty, True
    else:
        records["typical_w"] = np.minimum(np.fmax.reduceat(seen.watts, starts), 1e9)
    return records


def _typical_yield(seen: Departures) -> Array:
    """Peers without a sensor are rated in their own light, of which the glass has taken its share already."""
    heat = _POWER_PER_K * np.nan_to_num(seen.kelvin - STC_K, nan=5)
    light = _POWER_PER_LIGHT * np.log(np.fmax(seen.sensor_suns, FAINT_SUNS))
    return (1 + heat) * np.where(np.isnan(seen.sensor_suns), 1, _YIELD + light)


def _means(group: NDArray[np.int64], groups: int, rows: list[Array], weights: Array) -> Array:
    """For each of the rows, the weighted mean of its known values in each group."""
    values = np.array(rows)
    weights = np.where(np.isfinite(values), weights, 0)
    places, size = (group + groups * np.arange(len(rows))[:, None]).ravel(), groups * len(rows)
    sums = np.bincount(places, np.where(weights > 0, weights * values, 0).ravel(), size)
    return np.asarray((sums / np.bincount(places, weights.ravel(), size)).reshape(len(rows), groups))
