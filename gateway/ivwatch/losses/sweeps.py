"""A module's stored sweeps as arrays, and what can be said of them with no baseline."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ivnode.results import DARK, INCOMPLETE, NO_FIT, OK, STATUSES, STEPPED, UNSTABLE
from ivwatch.days import DAY_S, HOUR_S
from ivwatch.fits.model import Array

Mask = NDArray[np.bool_]

SUNNY_W_M2 = 350.0
# No sound silicon module has a lower fill factor, or its peak nearer to Voc. Shade on every string does.
LEAST_FILL_FACTOR = 0.55
HIGHEST_KNEE = 0.895
# In place of a count of usable sweeps: a day that no baseline may include.
BROKEN = -1
# Outside these a thermometer is broken: a DS18B20 that does not answer is read as -127 C.
_THERMOMETER_C = (-60.0, 110.0)
# A longer time between two sweeps is a gap, in which no energy is counted.
_LONGEST_STEP_S = 2.1 * HOUR_S
_LONE_SWEEP_S = 300.0


@dataclass(frozen=True)
class Sweeps:
    """Sweeps in order of time. `status` indexes STATUSES, and `disputed` is 1, 0 or NaN.

    A dark sweep may have no key points, and only an `ok` one with a curve has `iph` to `a`.
    """

    time: Array
    irradiance: Array
    temperature: Array
    i_sc: Array
    v_oc: Array
    i_mp: Array
    v_mp: Array
    iph: Array
    i0: Array
    rs: Array
    gsh: Array
    a: Array
    status: Array
    disputed: Array

    @classmethod
    def of(cls, rows: list[tuple[float | None, ...]]) -> "Sweeps":
        """From rows that have the fields in order."""
        sweeps = cls(*np.array(rows, dtype=float).T.copy())
        coldest, hottest = _THERMOMETER_C
        sweeps.temperature[(sweeps.temperature < coldest) | (sweeps.temperature > hottest)] = np.nan
        return sweeps

    def rows(self, chosen: Mask) -> "Sweeps":
        """Some of the sweeps."""
        return Sweeps(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def has(self, status: str) -> Mask:
        """Which have this status."""
        return np.asarray(self.status == STATUSES.index(status))

    @cached_property
    def day(self) -> NDArray[np.int64]:
        """The day of each."""
        return self.time.astype(np.int64) // DAY_S

    @cached_property
    def power(self) -> Array:
        """Pmp in W: 0 in the dark, and NaN where too little of the curve was read."""
        return np.where(self.has(DARK), 0, self.i_mp * self.v_mp)

    @cached_property
    def straight(self) -> Mask:
        """Which curves are a resistor's line: all that a very large resistance or leak leaves of a diode."""
        # On a line the peak is so flat that noise moves it far, but hardly changes its power.
        volts, amps = self.v_mp / self.v_oc, self.i_mp / self.i_sc
        # Across a module that is all but shorted, a tracer reads only a few points of that line.
        coarse = self.has(INCOMPLETE) & (amps < 0.65) & (volts < 0.85)
        return coarse | ((np.abs(volts - 0.5) < 0.15) & (np.abs(volts * amps - 0.26) < 0.04))

    @cached_property
    def shaped(self) -> Mask:
        """Those whose key points are of one whole curve, in steady light."""
        whole = ~self.has(DARK) & ~self.has(INCOMPLETE) & ~self.has(UNSTABLE)
        return (whole | self.straight) & (self.power > 0)

    @cached_property
    def usable(self) -> Mask:
        """Those that may be of a sound and evenly lit module, from which a baseline can be learnt."""
        full = self.power > LEAST_FILL_FACTOR * self.i_sc * self.v_oc
        return (self.has(OK) | self.has(NO_FIT)) & full & (self.v_mp < HIGHEST_KNEE * self.v_oc)

    def highest(self, values: Array) -> Array:
        """For each, the highest of the values of its day."""
        first = np.append(True, np.diff(self.day) > 0)
        return np.asarray(np.fmax.reduceat(values, np.flatnonzero(first))[first.cumsum() - 1])

    def durations_h(self) -> Array:
        """The time each stands for: half way to each neighbour, or beside a gap, as on its other side.

        One whose power is not known is as if it had not been taken.
        """
        read, hours = np.isfinite(self.power), np.zeros(len(self.time))
        steps = np.diff(self.time[read])
        steps[(steps > _LONGEST_STEP_S) | (np.diff(self.day[read]) > 0)] = np.nan
        before, after = np.append(np.nan, steps), np.append(steps, np.nan)
        both = np.where(np.isnan(before + after), np.fmax(before, after), (before + after) / 2)
        hours[read] = np.nan_to_num(both, nan=_LONE_SWEEP_S) / HOUR_S
        return hours

    def counts(self) -> list[dict[str, int]]:
        """For each day, the columns of the daily table that need no baseline."""
        days, starts = np.unique(self.day, return_index=True)
        lit, sunny = ~self.has(DARK), self.usable & ~(self.irradiance <= SUNNY_W_M2)
        counts = np.add.reduceat(np.array([lit, self.has(OK), self.usable, sunny], int), starts, axis=1)
        # Behind a large resistance, the faint sweeps look sound. A leak in faint light has a lower Voc.
        choked = self.shaped & ~self.has(STEPPED) & (self.power < LEAST_FILL_FACTOR * self.i_sc * self.v_oc)
        choked &= (self.v_mp / self.v_oc < self.i_mp / self.i_sc + 0.02) & (
            self.v_oc > 0.85 * self.highest(self.v_oc)
        )
        counts[2, np.add.reduceat(1 * (choked & ~(self.irradiance < SUNNY_W_M2 / 2)), starts) >= 3] = BROKEN
        hours = np.bitwise_or.reduceat(lit << (self.time.astype(np.int64) // HOUR_S % 24), starts)
        names = ("day", "sweeps", "ok", "usable", "sunny", "hours")
        return [dict(zip(names, row, strict=True)) for row in np.vstack([days, counts, hours]).T.tolist()]
