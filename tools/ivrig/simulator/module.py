"""A simulated module in the field, with its tracer and its sensors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pvlib
from numpy.typing import NDArray

from ivrig.simulator.circuit import Array, Circuit, Design, State
from ivrig.simulator.designs import DESIGNS
from ivrig.simulator.faults import DAY_S, Fault, Kind, total
from ivrig.simulator.weather import Weather, weather_at
from ivwatch.sweep import Sweep

POINTS = 48

# Random numbers are drawn for blocks of this many sweeps, so that a sweep is the same in any span.
_BLOCK = 512
_DARK_W_M2 = 30
_YEAR_S = 365.25 * DAY_S
_TRUTH_STEP_S = 5000
# How much cooler than the cells the back sheet is, in full sun.
_BACK_SHEET_K = 3.0
_NOISE_OF_FULL_SCALE = 0.0005
_ALBEDO = 0.2
# The share of the ground's reflected light that reaches the back of a module.
_REAR_VIEW = 0.3
# A shadow climbs over the lowest cells while the sun sinks by this many degrees.
_CELL_DEGREES = 2.5
_CHIMNEY_BEARING = 25.0
# Nothing is ever quite dark, which keeps the circuit solvable.
_LEAST_SUNS = 1e-6


@dataclass(frozen=True, kw_only=True)
class Site:
    """Modules under one sky, which share a pyranometer, some dust, and the site's `faults`."""

    name: str
    seed: int
    climate: str = "greensboro"
    tilt: float = 30
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class _Traits:
    """What makes one module, and its instruments, differ from the next."""

    design: Design
    strings: Array
    heating: float
    ageing_per_year: float
    pyranometer_gain: float
    thermometer_gain: float
    thermometer_offset_k: float
    ammeter_per_k: float
    phase: float


@dataclass(frozen=True, kw_only=True)
class Module:
    """A module that has been in the sun since the Unix time `installed`."""

    device: str
    site: Site
    seed: int
    installed: int
    name: str | None = None
    design: Design = DESIGNS[0]
    has_irradiance: bool = True
    has_temperature: bool = True
    # On its long side, a module has one whole string along its lowest edge.
    landscape: bool = False
    faults: tuple[Fault, ...] = ()

    def sweeps(self, start: int, end: int, interval_s: int = 3600) -> Iterator[Sweep]:
        """Its sweeps in daylight from the Unix time `start` to before `end`, in order."""
        phase = int(self._traits.phase * min(interval_s, 300))
        span = _BLOCK * interval_s
        for block in range((start - phase) // span, (end - 1 - phase) // span + 1):
            times = block * span + phase + interval_s * np.arange(_BLOCK)
            weather = weather_at(times, climate=self.site.climate, tilt=self.site.tilt, seed=self.site.seed)
            wanted = (weather.plane_w_m2 > _DARK_W_M2) & (start <= times) & (times < end)
            if wanted.any():
                yield from self._measure(times, weather, wanted)

    def sweep_in_sun(self, time: int, irradiance_w_m2: float = 850, air_c: float = 20) -> Sweep:
        """A sweep with the faults of the Unix time `time`, but under a clear sky whatever the hour."""
        return self._measure(np.array([time]), _noon(1, irradiance_w_m2, air_c), np.ones(1, bool))[0]

    def loss_percent(self, fault: Fault, times: Sequence[int]) -> Array:
        """The true share of its power at STC that `fault` alone costs at these Unix times."""
        moments, heat = np.array(times), np.full(len(times), 25.0)
        faulty, sound = (
            self._power(self._state(moments, np.ones(len(times)), heat, _noon(len(times)), faults))
            for faults in ([replace(fault, hours=None)], [])
        )
        return np.asarray(100 * (1 - faulty / sound))

    def rated_watts(self) -> float:
        """The nameplate: the power at STC of its design."""
        state = self._state(np.array([self.installed]), np.ones(1), np.full(1, 25.0), _noon(1), [])
        return float(Circuit(self.design, state).maximum_power()[0])

    def energy_kwh(self, faults: Sequence[Fault], start: int, end: int) -> float:
        """The true energy between two Unix times, had it only these faults. It is not read off the sweeps."""
        times = np.arange(start + 1200, end, _TRUTH_STEP_S)
        weather = weather_at(times, climate=self.site.climate, tilt=self.site.tilt, seed=self.site.seed)
        lit = weather.plane_w_m2 > _DARK_W_M2
        times, weather = times[lit], weather.rows(lit)
        if not len(times):
            return 0.0
        suns = self._suns(times, weather, self.faults + self.site.faults)
        state = self._state(times, suns, weather.air_c + sum(self._heat(weather)), weather, faults)
        return float(self._power(state).sum()) * _TRUTH_STEP_S / 3.6e6

    @cached_property
    def _traits(self) -> _Traits:
        rng, design = np.random.default_rng([self.seed, 2]), self.design
        return _Traits(
            design=replace(
                design,
                iph_a=design.iph_a * rng.normal(1, 0.01),
                voc_v=design.voc_v * rng.normal(1, 0.004),
                rs_ohm=design.rs_ohm * rng.lognormal(0, 0.08),
                rsh_ohm=design.rsh_ohm * rng.lognormal(0, 0.3),
                recombination=design.recombination * rng.lognormal(0, 0.15),
                iph_per_k=design.iph_per_k * rng.normal(1, 0.05),
                rs_per_k=design.rs_per_k * rng.normal(1, 0.1),
            ),
            strings=rng.normal(1, 0.002, design.strings),
            heating=rng.normal(1, 0.05),
            ageing_per_year=rng.uniform(0.002, 0.007),
            pyranometer_gain=np.random.default_rng([self.site.seed, 3]).normal(1, 0.02),
            thermometer_gain=rng.normal(1, 0.005),
            thermometer_offset_k=rng.normal(0, 0.7),
            ammeter_per_k=rng.normal(0, 3e-5),
            phase=rng.random(),
        )

    def _power(self, state: State) -> Array:
        return Circuit(self._traits.design, state).maximum_power()

    def _suns(self, times: NDArray[np.int64], weather: Weather, faults: Sequence[Fault]) -> Array:
        """The light that the cells use, through the dust and from both sides."""
        rear = (_ALBEDO + total(faults, "ground_snow", times)) * weather.ground_w_m2 * _REAR_VIEW
        rear *= self.design.bifaciality * (0.85 + 0.3 * self._traits.phase)
        return np.asarray((weather.effective_w_m2 * (1 - self._dust(times)) + rear) / 1000)

    def _heat(self, weather: Weather) -> tuple[Array, Array]:
        """How much warmer the back sheet is than the air, and the cells than the back sheet."""
        rise = pvlib.temperature.faiman(weather.plane_w_m2, 0, weather.wind_m_s)
        return rise * self._traits.heating, _BACK_SHEET_K * weather.plane_w_m2 / 1000 * self._traits.heating

    def _state(
        self, times: NDArray[np.int64], suns: Array, cell_c: Array, weather: Weather, faults: Sequence[Fault]
    ) -> State:
        def size(kind: Kind) -> Array:
            return total(faults, kind, times)

        aged = 1 - self._traits.ageing_per_year * (times - self.installed) / _YEAR_S
        snow, sliding = self._snow(times, faults)
        light = suns * aged * (1 - size("current_loss")) * (1 - size("no_output")) * (1 - snow)
        strings = np.maximum(light, _LEAST_SUNS)[:, None] * self._traits.strings
        by_row = np.clip((size("row_shade") - np.maximum(weather.profile, 0)) / _CELL_DEGREES, 0, 1)
        edge = 1 - (1 - by_row * weather.beam) * (1 - size("dirt_band")) * (1 - sliding)
        if self.landscape:
            strings[:, 1] *= 1 - edge
        behind_chimney = np.abs(weather.bearing - _CHIMNEY_BEARING) < size("chimney") / 2
        return State(
            suns=strings,
            temperature_c=cell_c,
            series_ohm=size("series_resistance"),
            leak_s=size("shunt"),
            wear=size("voltage_loss"),
            shorted=np.floor(size("bypass_diode")),
            covered=1 - (1 - size("mismatch")) * (1 - behind_chimney * weather.beam),
            edge_covered=0 * edge if self.landscape else edge,
            edge_pid_s=size("pid"),
            pid_s=size("pid_even"),
            half_open=np.floor(size("half_open")),
        )

    def _snow(self, times: NDArray[np.int64], faults: Sequence[Fault]) -> tuple[Array, Array]:
        """The share of light lost to snow on all cells, and then on the lowest. Modules clear days apart."""
        later = times - int(2 * DAY_S * self._traits.phase)
        lying = np.maximum(total(faults, "snow", times), total(faults, "snow", later))
        staying = np.maximum(total(faults, "snow", times), total(faults, "snow", later + DAY_S) * (lying > 0))
        return staying, lying * (staying == 0)

    def _dust(self, times: NDArray[np.int64]) -> Array:
        """The share of light lost to dust, which gathers unevenly on the site's modules until it rains."""
        dry_s = DAY_S * (11 + self.site.seed % 13)
        since_rain = (times + self.site.seed % 29 * DAY_S) % dry_s / DAY_S
        return np.asarray(0.0004 * since_rain * (0.75 + 0.5 * self._traits.phase))

    def _measure(self, times: NDArray[np.int64], weather: Weather, wanted: NDArray[np.bool_]) -> list[Sweep]:
        traits, faults = self._traits, self.faults + self.site.faults
        rng = np.random.default_rng([self.seed, 4, abs(int(times[0]))])
        gust, shadow, flicker, light_noise, heat_noise = rng.standard_normal((5, len(times)))[:, wanted]
        voltage_noise, current_noise = rng.standard_normal((2, len(times), POINTS), np.float32)[:, wanted]
        times, weather = times[wanted], weather.rows(wanted)
        plane, broken, air = weather.plane_w_m2, weather.broken, weather.air_c

        # The edge of a cloud does not reach a module and the pyranometer together.
        suns = self._suns(times, weather, faults) * (1 + 0.015 * broken * shadow)
        rise, gradient = self._heat(weather)
        rise *= 1 + 0.04 * gust
        state = self._state(times, suns, air + rise + gradient, weather, faults)
        voltage, current = Circuit(traits.design, state).curve(POINTS)

        # Now and then, under broken cloud, the light changes during a sweep.
        change = 0.03 * broken * np.sign(flicker) * np.maximum(np.abs(flicker) - 1.5, 0)
        current += change[:, None] * current[:, :1] * np.linspace(0, 1, POINTS)
        current *= 1 + traits.ammeter_per_k * (air[:, None] - 20)
        current += _NOISE_OF_FULL_SCALE * self.design.iph_a * current_noise
        voltage += 0.5 * _NOISE_OF_FULL_SCALE * self.design.cells * self.design.voc_v * voltage_noise

        gain = traits.pyranometer_gain * (1 + total(faults, "irradiance_sensor", times))
        irradiance = plane * gain + (1 + 0.003 * plane) * light_noise
        felt = air + rise * (1 - total(faults, "temperature_sensor", times))
        temperature = felt * traits.thermometer_gain + traits.thermometer_offset_k + 0.3 * heat_noise
        return [
            Sweep(
                voltage_v=voltage[at],
                current_a=current[at],
                label=str(time),
                time=time,
                irradiance_w_m2=float(irradiance[at]) if self.has_irradiance else None,
                temperature_c=float(temperature[at]) if self.has_temperature else None,
                cells=self.design.cells,
            )
            for at, time in enumerate(times.tolist())
        ]


def _noon(count: int, irradiance_w_m2: float = 1000, air_c: float = 20) -> Weather:
    """A clear sky, with the sun high in the south."""
    light = irradiance_w_m2
    return Weather(*np.outer([light, 0.98 * light, 0, air_c, 2, 0.85, 0.9 * light, 0, 60], np.ones(count)))
