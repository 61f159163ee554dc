"""From the hours of a day to what lasted all day, and what passed: faults are steady, and shade is not."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivwatch.fits.model import Array
from ivwatch.losses import robust, silicon
from ivwatch.losses.hourly import UNEVEN_SHARE, Channel, Records
from ivwatch.losses.learning import DULL_SUNS, FROST_C, LEAST_SWEEPS
from ivwatch.losses.ledger import CHOKED_FILL, CHOKED_KNEE
from ivwatch.losses.reference import BRIGHT_SUNS, DIM_SUNS, FAINT_SUNS
from ivwatch.losses.signs import LARGE
from ivwatch.losses.sweeps import Mask


class Factor(IntEnum):
    """A day's steady losses: the channels of those names, and FILL again in its dim hours."""

    CURRENT = Channel.CURRENT
    VOLTAGE = Channel.VOLTAGE
    LIGHT = Channel.LIGHT
    WARMTH = Channel.WARMTH
    FILL = Channel.FILL
    KNEE = Channel.KNEE
    SERIES = Channel.SERIES
    DIM = 7


SUNNY_SUNS = 0.25
_SUNNY_SWEEPS = 5
# What a baseline cannot know of other conditions, by factor: for 40 K, for e times the light, and for 1 sun.
_LEEWAY = np.array(
    [[3, 2, 0], [1.4, 0, 0.7], [0, 0, 0], [0, 0, 0], [0.6, 0, 0.6], [1, 0, 1], [0.8, 0, 0.8], [2, 1, 0]]
)
# Low current with the Voc of brighter light is uneven light. Full light adds 0.06 of the current's loss.
SHORT_OF_CURRENT = 12.0
_VOLTAGE_KEPT = 0.03
# The even hours speak for the day if they have this share of its light.
_EVEN_SHARE = 0.35
# An uneven hour is shaded from this loss beyond the day's, and any other from the second.
_SHADED = 4.0
_BENT, _SLIGHT = 6.0, 11.0
_SHADED_EVENLY = 40.0
# With no thermometer and no peers, cells are taken to be warm.
_USUAL_C = 37.0


class Day(NamedTuple):
    """What some days show. Each field has a row for a day; the first four have a column for each Factor.

    `leeway` is the most that the day's distance from the baseline's conditions can explain, and `weight` how
    much of a sunny day a value rests on, up to 1. LIGHT and WARMTH are against the site.
    """

    value: Array
    error: Array
    leeway: Array
    weight: Array
    # Of the steady hours: see Channel. `contrast` is the bright hours' light over the dim ones'.
    as_series: Array
    as_leak: Array
    as_mismatch: Array
    working: Array
    uneven: Array
    misshapen: Array
    low_voltage: Array
    contrast: Array
    as_voltage: Array
    light: Array
    # How much more voltage is lost for each sun, and the third brightest hour by the module's own current.
    heating: Array
    peak_suns: Array
    # How much of a sunny day it was, up to 1, and whether snow could lie.
    sunny: Array
    frost: Mask
    # The whole loss, steady or not: over the bright hours, and in the last of them.
    gross: Array
    at_dusk: Array
    # The hours, as bits, that lost more than the rest, and the share of that loss that was in uneven light.
    shaded_hours: NDArray[np.int64]
    marked: Array
    # Energy: measured; lost by each hour's own word; lost in the shaded hours; and that of a sound module in
    # the light that was witnessed.
    kwh: Array
    hourly_kwh: Array
    shaded_kwh: Array
    sound_kwh: Array
    # Over the energy of all hours: FILL, and what a loss by series resistance at STC amounts to.
    fill_of_energy: Array
    series_of_energy: Array


class Peers(NamedTuple):
    """A module beside its site, by day and hour: the site's light, and the module's gaps to the site.

    `gaps` and their `noise` have a row for each of the first four channels. `clouds` is the most that
    the noise of the light may be, and `celsius` the temperature of the site's cells.
    """

    suns: Array
    gaps: Array
    noise: Array
    clouds: Array
    celsius: Array


def read_days(records: Records, peers: Peers | None = None) -> tuple[Day, Mask]:
    """The days of these records, and which of their hours are the steady ones."""
    hours = np.moveaxis(records["hours"].astype(float), 1, 0)
    current, voltage, fill = hours[[Channel.CURRENT, Channel.VOLTAGE, Channel.FILL]]
    suns, noise = hours[Channel.SUNS], np.zeros_like(current)
    hours[[Channel.LIGHT, Channel.WARMTH]] = np.nan
    # Worn cells pass for hot ones, so a module's own voltage is no witness here.
    celsius = hours[Channel.CELSIUS] + 0 * voltage
    if peers:
        celsius = np.where(np.isnan(celsius), peers.celsius, celsius)
        blind = np.isnan(current)
        shown = blind & np.isfinite(suns + peers.suns)
        # With no baseline, its own current is on too rough a scale to show the light.
        own = np.exp(records["hours"][:, Channel.LIGHT] / np.float64(-100)) * records["learnt"][:, None]
        suns = np.where(shown, np.fmax(own, peers.suns), suns)
        noise = np.where(blind, np.nan_to_num(peers.clouds), 0)
        current = np.where(blind, peers.gaps[:, Channel.LIGHT], current)
        voltage = np.where(np.isnan(voltage), peers.gaps[:, Channel.WARMTH], voltage)
    suns = np.nan_to_num(suns)
    bright = np.where(suns >= DIM_SUNS, np.minimum(suns, 1.2) ** 2, 0)
    total = np.where(
        np.isnan(current) & np.isnan(fill), np.nan, np.nan_to_num([current, voltage, fill]).sum(0)
    )

    uneven = hours[Channel.UNEVEN] > UNEVEN_SHARE
    # A large resistance holds down Isc too, and the more so the brighter the hour.
    choked = (fill > CHOKED_FILL) & (hours[Channel.KNEE] > CHOKED_KNEE) & ~uneven
    short = ~choked & (current > SHORT_OF_CURRENT + 4 * noise) & (voltage < -_VOLTAGE_KEPT * current)
    uneven |= short
    uneven |= _bent_for_a_while(fill, suns) & (hours[Channel.MISSHAPEN] > UNEVEN_SHARE)
    gross, usual_fill = robust.quantile(np.array([total, fill]), bright)
    # A weak cell or PID bends the curve a little in every hour, and in some just past the limit. With no
    # sensor, a cloud may then seem to take current too.
    alike = np.abs(total - gross[:, None]) < _SHADED / 2
    alike |= (np.abs(fill - usual_fill[:, None]) < _SHADED / 2) & (noise > _SHADED / 2) & (fill > 0)
    uneven &= ~(alike & (np.fmax(gross[:, None] * (noise == 0), np.abs(fill)) < _SLIGHT) & ~short)
    # On a short day a shadow may last through the bright hours. A weak cell does not spare even the faintest.
    passing = (usual_fill > LARGE) & ((fill < 0.1 * usual_fill[:, None]) & (suns >= FAINT_SUNS)).any(-1)
    steady = _steady_hours(total, gross, noise, uneven, suns, bright) & ~(uneven & passing[:, None])
    sure = np.fmax(total - 2 * noise - 2 * records["dull"][:, None], fill)
    late = np.where(suns >= BRIGHT_SUNS, sure, np.nan)[:, ::-1]
    # Choked hours are no shadow, however much more they lose than the dim ones.
    noise = np.where(choked & (robust.mean(choked.astype(float), bright) > 0.5)[:, None], np.inf, noise)
    weights = bright * steady
    rows = np.concatenate([hours[: Factor.DIM], fill[None]])
    by_factor = np.repeat(weights[None], len(Factor), 0)
    by_factor[Factor.CURRENT] *= np.minimum(suns, 1.1) * (suns >= BRIGHT_SUNS)
    light = robust.mean(suns, weights)
    by_factor[Factor.DIM] = steady * suns * ((suns >= FAINT_SUNS) & (suns < 0.5 * light[:, None]))
    by_factor = robust.usable(rows, by_factor)
    value, error = robust.centre(rows, by_factor)

    sweeps = np.minimum(np.nan_to_num(hours[Channel.SWEEPS]), 2.5)
    sunny = sweeps * (suns >= SUNNY_SUNS)
    weight = np.minimum((sunny * (by_factor > 0)).sum(-1) / _SUNNY_SWEEPS, 1)
    scarce = (np.nan_to_num(hours[Channel.SWEEPS]) * (by_factor > 0)).sum(-1) < LEAST_SWEEPS
    scarce[Factor.DIM] = False
    value[scarce] = np.nan
    # Under a dull sky all of a day's sweeps err alike, so their agreement says nothing of that error.
    dullness = np.nan_to_num(np.clip((1 - light) / (1 - DULL_SUNS), 0, 2))
    error[Factor.CURRENT] += records["dull"] * dullness**2 / 2

    # Each hour's loss is moved to STC by itself, since a leak's or a resistance's is only there the same.
    lost = np.maximum(fill, 0.3)
    moved = lost * np.array(
        [np.ones_like(lost), *hours[[Channel.AS_SERIES, Channel.AS_LEAK, Channel.AS_MISMATCH]]]
    )
    moved = robust.centre(moved, weights)[0]
    factors = moved[1:] / moved[0]
    shapes = robust.mean(np.array([hours[Channel.WORKING], uneven, hours[Channel.MISSHAPEN]]), weights)
    low_voltage = (hours[Channel.LOW_VOLTAGE] > 0.5).any(-1) * 1.0
    celsius = np.nan_to_num(robust.mean(celsius, weights), nan=_USUAL_C)
    contrast = np.divide(*robust.centre(np.array([1 / suns] * 2), by_factor[[Factor.DIM, Factor.FILL]])[0])
    fields = (
        *(value.T, np.nan_to_num(error.T), records["distance"] @ _LEEWAY.T, weight.T),
        *(*factors, *shapes, low_voltage, contrast, 1 / (1 + silicon.WEAR_PER_K * (celsius - 25)), light),
        _slope(hours[Channel.VOLTAGE], suns, weights > 0),
        np.exp(np.sort(records["hours"][:, Channel.LIGHT].astype(float), -1)[:, 2] / -100),
        np.minimum(sunny.sum(-1) / _SUNNY_SWEEPS, 1),
        np.fmin.reduce(hours[Channel.CELSIUS], -1) < FROST_C,
        gross,
        late[np.arange(len(late)), np.isfinite(late).argmax(-1)],
        *_energy(records, hours, total, voltage, noise, uneven, suns, weights),
    )
    return Day._make(fields), steady & (bright > 0)


def _bent_for_a_while(fill: Array, suns: Array) -> Mask:
    """Hours that lose far more fill factor than the day's best, beyond what their light could explain."""
    best = np.where(np.isfinite(fill) & (suns >= DIM_SUNS), fill, np.inf).argmin(-1)[:, None]
    apart = np.exp(np.abs(np.log(suns / np.take_along_axis(suns, best, -1))))
    return np.asarray(fill > _BENT + 2 * apart * np.maximum(np.take_along_axis(fill, best, -1), 0))


def _steady_hours(total: Array, gross: Array, noise: Array, uneven: Mask, suns: Array, bright: Array) -> Mask:
    """The even hours. Where there are few, all, if they lost alike: a shadow would have moved."""
    spread = robust.MAD_TO_SIGMA * robust.quantile(np.abs(total - gross[:, None]) - noise, bright)
    spared = (suns >= 2 * FAINT_SUNS) & (
        total + 3 * noise < np.minimum(0.5 * gross, gross)[:, None] - _SHADED
    )
    alike = (spread < 3 + 0.15 * np.abs(gross)) & ~spared.any(-1)
    few = (bright * ~uneven).sum(-1) < _EVEN_SHARE * bright.sum(-1)
    return np.where(few[:, None], alike[:, None], ~uneven) & np.isfinite(total)


def _energy(
    records: Records,
    hours: Array,
    total: Array,
    voltage: Array,
    noise: Array,
    uneven: Mask,
    suns: Array,
    weights: Array,
) -> list[Array]:
    """The fields of Day from `shaded_hours` on."""
    kwh, sound = records["wh"] / 1000, records["wh_per_sun"] * suns / 1000
    usual, fill = np.nan_to_num(robust.quantile(np.array([total, hours[Channel.FILL]]), weights))[..., None]
    # A leak costs more as the light fails, which is no shadow.
    dimmer = np.clip(np.nan_to_num(robust.mean(suns, weights))[:, None] / suns - 1, 0, 10)
    excess = total - usual - np.clip(hours[Channel.FILL] - fill, 0, np.maximum(fill, 0) * dimmer)
    excess = np.where(np.isnan(excess), total - usual, excess)
    beyond = excess - np.where(uneven, 2 * ~(np.abs(hours[Channel.FILL] - fill) > _SHADED), 3) * np.minimum(
        noise, 1e6
    )
    shaded = np.where(
        uneven,
        (beyond > _SHADED) & (suns >= 2 * FAINT_SUNS),
        (beyond > _SHADED_EVENLY) & (suns >= SUNNY_SUNS),
    )
    unshaded = np.where(
        excess < 200,
        kwh * np.exp(np.minimum(excess, 200) / 100),
        sound * np.exp(np.maximum(usual, -200) / -100),
    )
    lost = np.where(shaded, np.maximum(unshaded - kwh, 0), 0)
    # In the faint hours a leak also takes voltage, and in those too faint to be read, no less than that.
    shape = hours[Channel.FILL] + np.nan_to_num(voltage - robust.mean(voltage, weights)[:, None])
    faintest = shape[np.arange(len(shape)), np.where(np.isfinite(shape) & ~uneven, suns, np.inf).argmin(-1)]
    shape = np.where(np.isnan(shape) & (suns < FAINT_SUNS), faintest[:, None], shape)
    # Shade hides what else an hour lost, however little it takes.
    shape = np.where(shaded | (uneven & (weights == 0) & (suns >= DIM_SUNS)), fill, shape)
    by_series = np.where(shaded, np.nan, 1 / hours[Channel.AS_SERIES])
    means = robust.mean(np.array([np.exp(shape / 100), by_series]), kwh)
    hourly = kwh * np.expm1(np.clip(np.where(np.isnan(total), usual, total), 0, 200) / 100)
    means[0] = 100 * np.log(means[0])
    bits = (shaded << np.arange(24)).sum(-1)
    return [bits, robust.mean(uneven.astype(float), lost), *np.sum([kwh, hourly, lost, sound], -1), *means]


def _slope(values: Array, suns: Array, chosen: Mask) -> Array:
    """Of the line through the chosen hours, if their light differs enough to show it."""
    weights = robust.usable(values, chosen)
    apart = suns - robust.mean(suns, weights)[:, None]
    spread = robust.mean(apart**2, weights)
    return np.where(
        (spread > 0.01) & (weights.sum(-1) > 3), robust.mean(apart * values, weights) / spread, np.nan
    )
