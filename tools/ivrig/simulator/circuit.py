"""A module as a circuit: strings of two-diode cells, each string behind a bypass diode.

This is deliberately not the single-diode model that the gateway fits. A cell obeys

    I = Iph - I01 (exp(Vd / Vt) - 1) - I02 (exp(Vd / (2 Vt)) - 1) - Vd / Rsh,    V = Vd - I Rs

with I01 and I02 following silicon's band gap, Rs rising with temperature and Rsh rising in weak light. Driven
backwards, it breaks down. A half-cut module is taken as two modules of half the current, in parallel.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy import constants

Array = NDArray[np.float64]

_STC_K = 298.15
_VOLTS_PER_K = constants.k / constants.e
_BAND_GAP_V = 1.206  # extrapolated to 0 K
_BYPASS_V = 0.45
# Backwards, a cell passes 1 A at its design's breakdown voltage, and e times as much for each of these volts.
_BREAKDOWN_SLOPE_V = 1.2
# The cells of each string that lie along the lowest edge of an upright module.
_EDGE_CELLS = 2
# And those near enough to the frame for potential-induced degradation (PID).
_FRAME_CELLS = 5
# PID multiplies I02 by this much for each siemens of leakage in a cell.
_PID_RECOMBINATION = 8.0
_NEWTON_STEPS = 4
_DENSE_POINTS = 240
_PEAK_POINTS, _CLOSINGS = 32, 4
# Junction voltages, as shares of a cell's Voc, at which a first rough curve is drawn.
_ROUGH = np.array([0.0, 0.45, 0.62, 0.72, 0.79, 0.85, 0.9, 0.95])
# The same for a weak cell, which its neighbours drive backwards until the bypass diode takes over.
_ROUGH_WEAK = np.array([-22.0, -17.0, -12.0, -6.0, 0.0, 0.6, 0.8, 0.9])
_ROUGH_FEW = np.array([-11.0, -8.0, -5.0, -2.0, 0.0, 0.6, 0.8, 0.9])


@dataclass(frozen=True, kw_only=True)
class Design:
    """A module when new. The electrical values are those of one cell at STC."""

    name: str
    cells: int
    strings: int
    iph_a: float
    voc_v: float
    rs_ohm: float
    rsh_ohm: float
    # The share of the current at open circuit that flows through the second diode.
    recombination: float
    iph_per_k: float = 0.0005
    rs_per_k: float = 0.003
    # Rsh in the dark over Rsh at STC.
    rsh_dark: float = 3.0
    breakdown_v: float = -17.0
    half_cut: bool = False
    # The current from light on the back, over that from the same light on the front.
    bifaciality: float = 0.0


@dataclass(frozen=True, kw_only=True)
class State:
    """What acts on a module, with one value for each sweep. `suns` has a column for each string."""

    suns: Array
    temperature_c: Array
    # At the terminals.
    series_ohm: Array
    leak_s: Array
    # The natural logarithm of the factor by which recombination has grown.
    wear: Array
    # Whether the last string's bypass diode is a short circuit.
    shorted: Array
    # The share of its light that one cell of the first string has lost, and that the lowest cells have.
    covered: Array
    edge_covered: Array
    # Siemens across each cell near the frame, and across every cell, by PID.
    edge_pid_s: Array
    pid_s: Array
    # Whether the lower half of a half-cut module is cut off.
    half_open: Array

    def rows(self, chosen: NDArray[np.bool_]) -> "State":
        """Some of the sweeps."""
        return State(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})


class Circuit:
    """The curves of one module in many states."""

    def __init__(self, design: Design, state: State) -> None:
        self._design, self._state = design, state

    def curve(self, points: int) -> tuple[Array, Array]:
        """(voltage, current) of `points` points from short to open circuit, evenly along the curve."""
        design, state = self._design, self._state
        voltage, current = _Strings(design, state).curve(points)
        if (unlike := self._unlike_halves()).any():
            voltage[unlike], current[unlike] = self._halves(state.rows(unlike), points)
        return voltage, current

    def maximum_power(self) -> Array:
        """The highest power of each curve, W."""
        power = _Strings(self._design, self._state).maximum_power()
        if (unlike := self._unlike_halves()).any():
            power[unlike] = np.multiply(*self._halves(self._state.rows(unlike), 4 * _DENSE_POINTS)).max(
                axis=1
            )
        return power

    def _unlike_halves(self) -> NDArray[np.bool_]:
        """Shade, dirt and cracks are in the lower half."""
        state = self._state
        return self._design.half_cut & (
            state.covered + state.edge_covered + state.edge_pid_s + state.half_open > 0
        )

    def _halves(self, state: State, points: int) -> tuple[Array, Array]:
        """The mean of the currents of two whole modules, each in the state of one half."""
        none = np.zeros_like(state.covered)
        lower = replace(state, series_ohm=none, leak_s=none)
        upper = replace(lower, covered=none, edge_covered=none, edge_pid_s=none)
        voltage, current = _Strings(self._design, upper).curve(_DENSE_POINTS)
        # The lower half has the lower Voc, so past that it takes current.
        other_v, other_a = _Strings(self._design, lower).curve(_DENSE_POINTS, backwards=True)
        current = (current + _interpolate(voltage, other_v, other_a) * (1 - state.half_open[:, None])) / 2
        voltage, current = _at_terminals(state, voltage, current)
        along, wanted = _evenly(voltage, current, current.max(axis=1, keepdims=True), points)
        return _interpolate(wanted, along, voltage), _interpolate(wanted, along, current)


class _Strings:
    """Strings in series. Arrays are (sweep, kind of cell, point).

    The kinds are the ordinary cells of each string, the one weak cell, those near the frame, and the lowest.
    """

    def __init__(self, design: Design, state: State) -> None:
        self._design, self._state = design, state
        kelvin = state.temperature_c[:, None, None] + 273.15
        warming = kelvin - _STC_K
        first, every = state.suns[:, 0], state.suns.max(axis=1)
        special = [first * (1 - state.covered), every, every * (1 - state.edge_covered)]
        suns = np.column_stack([state.suns, *special])[:, :, None]
        pid_s = np.zeros_like(suns) + state.pid_s[:, None, None]
        pid_s[:, -2, 0] += state.edge_pid_s
        self._vt = _VOLTS_PER_K * kelvin
        self._iph = design.iph_a * suns * (1 + design.iph_per_k * warming)
        vt_stc = _VOLTS_PER_K * _STC_K
        # The square of the intrinsic carrier density, over that at STC.
        carriers = (kelvin / _STC_K) ** 3 * np.exp(_BAND_GAP_V * (1 / vt_stc - 1 / self._vt))
        growth = carriers * np.exp(state.wear[:, None, None] - design.voc_v / vt_stc)
        self._i01 = design.iph_a * (1 - design.recombination) * growth
        self._i02 = design.iph_a * design.recombination * np.sqrt(growth) * (1 + _PID_RECOMBINATION * pid_s)
        self._rs = design.rs_ohm * (1 + design.rs_per_k * warming)
        self._gsh = 1 / (design.rsh_ohm * (1 + (design.rsh_dark - 1) * np.exp(-5.5 * suns))) + pid_s

    def curve(self, points: int, *, backwards: bool = False) -> tuple[Array, Array]:
        """(voltage, current) of exact points. `backwards` goes on past open circuit."""
        inner = self._spaced(points)
        if backwards:
            inner = np.hstack([inner, -self._iph.max(axis=1) * np.geomspace(0.01, 1, 12)])
        return self._terminals(inner)

    def maximum_power(self) -> Array:
        """A weak cell puts the peak on a corner, which evenly spaced points miss. So they close in on it."""
        inner = self._spaced(_PEAK_POINTS)
        for _ in range(_CLOSINGS):
            best = np.multiply(*self._terminals(inner)).argmax(axis=1, keepdims=True)
            low, high = np.take_along_axis(
                inner, np.clip(best + np.array([-1, 1]), 0, inner.shape[1] - 1), 1
            ).T
            inner = np.linspace(low, high, 7, axis=1)
        return np.asarray(np.multiply(*self._terminals(inner)).max(axis=1))

    def _spaced(self, points: int) -> Array:
        """Currents through the strings that lie evenly along the curve."""
        shares = np.vstack([np.tile(_ROUGH, (self._design.strings, 1)), _ROUGH_WEAK, _ROUGH_FEW, _ROUGH_FEW])
        inner = self._cell_current(shares * self._junction_without_shunt(self._iph))[0]
        inner = inner.reshape(len(inner), -1)
        top = self._iph.max(axis=1)
        inner = np.sort(np.clip(np.hstack([inner, 0 * top, top]), 0, top), axis=1)[:, ::-1]
        along, wanted = _evenly(*self._terminals(inner), top, points)
        return _interpolate(wanted, along, inner)

    def _terminals(self, inner_a: Array) -> tuple[Array, Array]:
        """Voltage and current at the terminals when `inner_a` flows through the strings."""
        design, state = self._design, self._state
        through = inner_a[:, None, :]
        spare = self._iph - through
        # Either path alone needs more voltage than both, and from beyond Newton's method cannot overshoot.
        junction = np.minimum(self._junction_without_shunt(np.maximum(spare, 0)), spare / self._gsh)
        broken_down = design.breakdown_v - _BREAKDOWN_SLOPE_V * np.log(np.maximum(-spare, 1e-3))
        junction = np.maximum(junction, np.minimum(broken_down, 0))
        for _ in range(_NEWTON_STEPS):
            current, conductance = self._cell_current(junction)
            junction += (current - through) / conductance
        cell = junction - through * self._rs
        ordinary, weak, frame, edge = cell[:, :-3], cell[:, -3], cell[:, -2:-1], cell[:, -1:]
        strings = (design.cells // design.strings - _FRAME_CELLS - _EDGE_CELLS) * ordinary
        strings += _FRAME_CELLS * frame + _EDGE_CELLS * edge
        strings[:, 0] += weak - ordinary[:, 0]
        strings = np.maximum(strings, -_BYPASS_V)
        strings[:, -1] *= 1 - state.shorted[:, None]
        return _at_terminals(state, strings.sum(axis=1), inner_a)

    def _cell_current(self, junction_v: Array) -> tuple[Array, Array]:
        """A cell's current and its conductance."""
        root = np.exp(np.maximum(junction_v / (2 * self._vt), -30))
        first, second = self._i01 * root * root, self._i02 * root
        avalanche = np.exp((self._design.breakdown_v - junction_v) / _BREAKDOWN_SLOPE_V)
        current = self._iph + self._i01 + self._i02 - first - second - junction_v * self._gsh + avalanche
        return current, (first + 0.5 * second) / self._vt + self._gsh + avalanche / _BREAKDOWN_SLOPE_V

    def _junction_without_shunt(self, diodes_a: Array) -> Array:
        """The voltage at which the diodes take `diodes_a`: a quadratic in exp(Vd / (2 Vt))."""
        total = diodes_a + self._i01 + self._i02
        root = 2 * total / (self._i02 + np.sqrt(self._i02**2 + 4 * self._i01 * total))
        return np.asarray(2 * self._vt * np.log(root))


def _at_terminals(state: State, voltage: Array, current: Array) -> tuple[Array, Array]:
    current = current - voltage * state.leak_s[:, None]
    return voltage - current * state.series_ohm[:, None], current


def _evenly(voltage: Array, current: Array, top: Array, points: int) -> tuple[Array, Array]:
    """How far along its curve each point lies, and even steps of that from short to open circuit."""
    # The current weighs less than the voltage, as it does for a capacitor that charges.
    v_oc = _interpolate(np.zeros_like(top), -current, voltage)
    along = voltage / v_oc - 0.5 * current / top
    start = _interpolate(np.zeros_like(top), voltage, along)
    return along, start + (1 - start) * np.linspace(0.004, 1, points)


def _interpolate(wanted: Array, known: Array, values: Array) -> Array:
    """np.interp for each row. One call does all, once each row is moved to a stretch of its own."""
    wanted = np.clip(wanted, known[:, :1], known[:, -1:])
    apart = (np.ptp(known) + 1) * np.arange(len(known))[:, None]
    return np.asarray(np.interp(wanted + apart, (known + apart).ravel(), values.ravel()))
