"""What the modules of a site have in common on a day, and what is left to each once that is taken away."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivwatch.fits.model import Array
from ivwatch.losses import robust
from ivwatch.losses.daily import SHORT_OF_CURRENT, SUNNY_SUNS, Day, Factor, Peers, read_days
from ivwatch.losses.hourly import RECORD, UNEVEN_SHARE, Channel, Records, blank
from ivwatch.losses.learning import LEAKING
from ivwatch.losses.reference import DIM_SUNS
from ivwatch.losses.sweeps import Mask
from ivwatch.losses.yardsticks import Yardstick

LEAST_PEERS = 3
# Light is shared, so what dims three modules alike is the site's. Damage is each module's own: it takes a
# crowd to make it the site's, and fewer peers excuse only as much as the weather can explain.
CROWD = 8
_LEAST_HOURS = 3
# The error of a baseline's light, in % for each hour between boards' sweeps: with long days, and without.
_CHANGE_PER_H, _LONG_DAY_H = (12.0, 90.0), 8
# These follow the weather, so they are compared hour by hour. No hour does so more closely than _CALM.
_HOURLY = [Factor.CURRENT, Factor.LIGHT, Factor.WARMTH]
_BLIND = [Factor.LIGHT, Factor.WARMTH]
_CALM = np.array([0.5, 0.5, 0.6, 0.8])[:, None]
_SENSORLESS = np.isin(np.arange(len(Factor)), _BLIND)
_OF_LIGHT = np.isin(np.arange(len(Factor)), _HOURLY)
# Damage only ever raises a value, and most of a site may be faulty: the site's is what most of them reach.
_MIDDLE = np.full((len(Channel), 1, 1, 1), 0.5)
_MIDDLE[[Channel.FILL, Channel.SERIES]], _MIDDLE[[Channel.KNEE, Channel.VOLTAGE]] = 0.15, 0.3
_MIDDLE[Channel.WORKING] = 0.85
# Nor does a module whose current is this far behind the better ones' move the middle of the site.
_LAGGING = 2.0
# A module that is this far behind the best says nothing of the site's light, unless this share of them are.
_DIMMED = 22.0
_NEARLY_ALL = 0.75
_NO_LIGHT = 700.0
_NO_HEAT = 10.0
# Under broken cloud the light is ragged from hour to hour. Sweeps that are this share of an hour apart then
# differ by this share of that raggedness.
_CLOUD_HOURS, _RAGGED = 0.05, 0.25
# And by this share of their scatter in the hours on either side.
_LINGERING = 0.7
_PATCHY = 0.4

# Peers take most of the seasons' error with them. But dirt and shade are never quite even over a site, so a
# share of what is common is added to the leeway. Nor is heat, where there are no sensors: a fixed part.
_LEEWAY_LEFT = np.array([0.03, 0.15, 0, 0, 0.15, 0.3, 0.15, 0.3])
_UNEVEN, _EVEN = 0.2, 0.03
_FIXED_LEEWAY = np.array([0, 0, 0.1, 0.4, 0, 0, 0, 0])
# In a large site one late module then seldom changes a day, and the others need not be judged again.
_STEPS = 64

# A site's day: the medians of its modules' hours, and the sums of their energy. `value` is what those hours
# show by Factor, and `peers` counts the modules behind each, up to a crowd. `unrest` is their scatter in each
# hour, `spread` that of their currents over the day, and `stagger` that of their times of sweeping, in hours.
# `covered` says that nearly all have lost much light, and `patchy` that many have. `watts` is the power of
# all at STC, and `age` the days since the oldest baseline.
COMMON = np.dtype(
    [
        *RECORD.descr,
        *((name, "<f4", (len(Factor),)) for name in ("value", "leeway")),
        ("peers", "u1", (len(Factor),)),
        ("unrest", "<f2", (len(_CALM), 24)),
        *((name, "<f4") for name in ("spread", "stagger", "shaded", "fill_of_energy", "watts")),
        *((name, "?") for name in ("covered", "patchy", "crowd")),
        ("age", "<i4"),
    ]
)

NO_OFFSETS = bytes(4 * 2 * len(Factor))
_UNRATED = Yardstick()


class Own(NamedTuple):
    """A module's days less what is its site's; its values with that left in; and which had peers."""

    day: Day
    raw: Array
    compared: Mask
    # The share of the sound energy that the whole site lost to shade.
    shaded: Array


def in_common(records: Records, offsets: Array, ages: NDArray[np.int64], watts: Array) -> Records:
    """A record for each of a site's days. The arguments have a row for a day and a column for a module.

    `ages` are the days since each module's baseline ended, or 0. A module that is still learning is at
    its baseline by definition, and would hide the site's soiling. So where some are past theirs, only they
    count.
    """
    common = blank(len(records), COMMON)
    common["first"] = np.where(records["first"] > 0, records["first"], records["last"].max()).min(1)
    common["last"], common["watts"], common["age"] = records["last"].max(1), watts.sum(1), ages.max(1)
    chosen = records["learnt"] & (ages >= np.minimum(ages.max(1, keepdims=True), 1))
    common["value"] = np.nan
    # A module is not its own peer.
    chosen &= records["learnt"].sum(1, keepdims=True) > 1
    if not chosen.any():
        return common
    common["learnt"], common["frosty"] = chosen.any(1), (records["frosty"] & chosen).any(1)
    common["crowd"] = chosen.sum(1) >= CROWD
    for name in ("disputed", "unread"):
        common[name] = np.where(
            common["crowd"], _rounded(robust.quantile(records[name], share=0.4999)), np.nan
        )
    conditions = np.concatenate([records["distance"], records["dull"][..., None]], -1).swapaxes(1, 2)
    conditions = _rounded(np.nan_to_num(robust.quantile(conditions, chosen[:, None])))
    common["distance"], common["dull"] = conditions[:, :-1], conditions[:, -1]

    hours = np.where(chosen[..., None, None], records["hours"], np.nan).astype(float)
    hours[:, :, : Factor.DIM] -= offsets[:, :, : Factor.DIM, None]
    # From here on: channel, day, hour, module.
    hours = np.ascontiguousarray(hours.transpose(2, 0, 3, 1))
    dimmed, covered = _dimmed(hours, chosen, watts)
    common["covered"], common["patchy"] = (
        covered,
        dimmed.sum(1) >= np.maximum(LEAST_PEERS, _PATCHY * chosen.sum(1)),
    )
    counted = chosen & (~dimmed | covered[:, None])
    for name in ("wh", "wh_per_sun"):
        common[name] = (records[name] * counted[..., None]).sum(1)
    voters = np.isfinite(hours) & counted[:, None]
    even = ~(hours[Channel.UNEVEN] > UNEVEN_SHARE) & ~dimmed[:, None] & np.isfinite(hours[Channel.LIGHT])
    even &= ~_short_for_a_while(hours)
    voters[Channel.WARMTH] &= ~_bypassed(hours[Channel.WARMTH])[:, None]
    voting = voters.any(2).sum(-1)
    enough = voters.sum(-1) >= np.minimum(voting, LEAST_PEERS)[..., None]
    # Dirt spoils the fits, but not those of the modules whose dirty string is bypassed.
    enough[Channel.WORKING] &= 2 * voters[Channel.WORKING].sum(-1) > counted.sum(1, keepdims=True)
    # One module in the sun shows what light the shaded ones lose. But it may be warmer or cooler than they.
    for channel, least in ((Channel.LIGHT, 1), (Channel.WARMTH, LEAST_PEERS)):
        voters[channel] &= even | ((even & voters[channel]).sum(-1, keepdims=True) < least)
    alike = voters[Channel.CURRENT] & (even | ~even.any(1, keepdims=True))
    alike &= alike.sum(-1, keepdims=True) >= np.minimum(voting[Channel.CURRENT], LEAST_PEERS)[:, None, None]
    levels = _own_levels(hours[Channel.CURRENT], alike)
    hours[Channel.CURRENT] -= np.nan_to_num(levels)[:, None]
    # What the sensors show of a module, they show of its word on the light too.
    hours[Channel.LIGHT] -= np.where(levels > _LAGGING, levels, 0)[:, None]
    hours[_BLIND] -= _lags(hours[_BLIND], voters[_BLIND])[:, :, None]
    common["hours"] = np.where(enough, _rounded(robust.quantile(hours, voters, _MIDDLE)), np.nan).swapaxes(
        0, 1
    )
    common["unrest"] = _rounded(robust.scatter(hours[: len(_CALM)], voters[: len(_CALM)])).swapaxes(0, 1)
    minutes = robust.scatter(hours[Channel.MINUTE], voters[Channel.LIGHT])
    common["stagger"] = _rounded(60 * np.nan_to_num(robust.mean(minutes, 1.0))) / 60
    common["spread"] = _rounded(np.nan_to_num(robust.scatter(levels)))
    peers = np.minimum(voting[[*range(Factor.DIM), Factor.FILL]], CROWD).T
    common["peers"] = np.where(covered[:, None], CROWD, peers)

    day, _ = read_days(common)
    common["value"], common["leeway"] = _rounded(day.value), _rounded(day.leeway)
    common["shaded"] = _rounded(np.nan_to_num(100 * day.shaded_kwh / (day.kwh + day.shaded_kwh))) / 100
    common["fill_of_energy"] = _rounded(day.fill_of_energy)
    return common


def differs(old: bytes, new: bytes) -> bool:
    """Whether the site's modules would be judged otherwise against the stored day `new`."""
    both = np.frombuffer(old + new, COMMON)
    used = ("value", "hours", "spread", "stagger", "unrest", "leeway", "peers", "shaded", "covered", "patchy")
    return not all(np.array_equal(both[name][0], both[name][1], equal_nan=True) for name in used)


def offsets_from(records: Records, common: Records) -> Array:
    """How a module stood against its site over the days of its baseline, which may differ from its peers'.

    The first row has the offset of each Factor, and the second its standard error.
    """
    rough = (records["hours"].astype(float) - common["hours"])[:, Factor.LIGHT]
    offsets = np.zeros((2, len(Factor)))
    # Its light must be on the site's scale before shade can be told.
    offsets[0, Factor.LIGHT] = np.nan_to_num(robust.quantile(rough.ravel(), records["wh"].ravel()))
    own = against_site(records, offsets, common)
    precision = own.day.weight * own.compared / np.maximum(own.day.error, 0.1)
    offsets += np.nan_to_num(robust.centre(own.day.value.T, precision.T))
    # A baseline that leaks is not its own measure, so what it falls short by is no offset.
    if robust.quantile(own.raw[:, Factor.DIM]) > LEAKING / 2:
        offsets[:, Factor.FILL :] = 0
    # The light changes between two boards' sweeps, and on short days so fast that no average undoes it.
    hours = records["hours"].astype(float)
    weights, short = records["wh"].ravel(), (np.isfinite(rough).sum(1) >= _LONG_DAY_H).sum() < _LEAST_HOURS
    apart = np.abs(hours - common["hours"])[:, Channel.MINUTE] + short * common["stagger"][:, None]
    apart = robust.mean((apart / np.sqrt(hours[:, Channel.SWEEPS])).ravel(), weights)
    offsets[1, Factor.LIGHT] = np.fmax(
        offsets[1, Factor.LIGHT], np.minimum(_CHANGE_PER_H[int(short)] * apart, 6)
    )
    return offsets


def unpack_offsets(blobs: Iterable[bytes | None]) -> Array:
    """Those of each module, from their bytes as little-endian float32, or None."""
    joined = b"".join(blob or NO_OFFSETS for blob in blobs)
    return np.frombuffer(joined, "<f4").reshape(-1, 2, len(Factor)).astype(float)


def against_site(records: Records, offsets: Array, common: Records, yardstick: Yardstick = _UNRATED) -> Own:
    """A module's days beside its site's. Those without a baseline take the yardstick's watts."""
    offsets, doubt = offsets
    if not records["learnt"].all():
        records = _rated(records, yardstick.watts)
    peers = _beside(records, offsets, common, yardstick.warmer)
    day, steady = read_days(records, peers)
    # An hour in which passing clouds set the modules apart counts for little; one of shade, not at all.
    bent = np.fmax(day.uneven, day.misshapen) > 0.5
    unshaded = ~(common["hours"][:, Channel.UNEVEN] > UNEVEN_SHARE) | bent[:, None]
    lit = peers.suns >= DIM_SUNS
    weights = robust.usable(peers.gaps, (steady & unshaded & lit)[:, None] / (peers.noise**2 + _CALM**2))
    gap, error = robust.heavy_tailed(peers.gaps[:, _HOURLY], weights[:, _HOURLY])
    # A large loss is split between current and fill factor differently in each hour. Their sum is what holds.
    fill = robust.mean(records["hours"][:, None, Channel.FILL] + 0 * peers.gaps, weights)[:, _HOURLY]
    gap[:, :2] += np.nan_to_num(fill - day.value[:, [Factor.FILL]])[:, :2] * (
        gap[:, :2] > _DIMMED + 2 * day.value[:, [Factor.FILL]]
    )
    # A steady loss is in every hour, not only in those that seemed calm.
    unshared = gap - robust.quantile(peers.gaps[:, _HOURLY], weights[:, _HOURLY] > 0)
    error = np.fmax(error, np.where(gap > _DIMMED / 3, unshared, 0))
    known = (weights > 0).sum(-1)[:, _HOURLY] >= _LEAST_HOURS

    raw, shared = day.value.copy(), _excused(common)
    compared = np.isfinite(shared) | (_SENSORLESS & (common["peers"] >= LEAST_PEERS))
    value = np.where(compared, raw - offsets - shared, raw)
    # One peer is enough to show a large loss of light, or of voltage.
    known &= compared[:, _HOURLY] | (_SENSORLESS[_HOURLY] & (gap > _DIMMED))
    value[:, _HOURLY] = np.where(known, gap, value[:, _HOURLY])
    day.error[:, _HOURLY] = np.where(known, error, day.error[:, _HOURLY])
    day.weight[:, _SENSORLESS] = np.minimum(day.sunny, (steady & lit).sum(-1) / 4)[:, None]

    size = np.abs(np.nan_to_num(shared))
    uneven = _UNEVEN * size * _OF_LIGHT
    # Uneven dirt spreads the modules' currents by more than their noise; a drifting pyranometer does not.
    seen = 2 * (common["spread"] - 2 * day.error[:, Factor.CURRENT])
    uneven[:, Factor.CURRENT] = np.clip(seen, _EVEN * size[:, Factor.CURRENT], uneven[:, Factor.CURRENT])
    leeway = _LEEWAY_LEFT * day.leeway + uneven + _FIXED_LEEWAY + 2 * doubt * _SENSORLESS
    leeway += np.minimum(np.abs(np.nan_to_num(common["value"] - shared)), day.leeway)
    excused = np.nan_to_num(np.clip(shared[:, Factor.FILL] / common["value"][:, Factor.FILL], 0, 1), nan=1)
    excused *= np.nan_to_num(common["fill_of_energy"]) * compared[:, Factor.FILL]
    leeway = np.where(compared, leeway, day.leeway)
    # Far from the light of its baseline, each module strays in its own way.
    leeway[:, Factor.FILL :] += 1.5 * np.maximum(records["distance"][:, 2:] - 0.6, 0)
    day = day._replace(value=value, leeway=leeway, fill_of_energy=day.fill_of_energy - excused)
    return Own(day, raw, compared, common["shaded"] * common["crowd"])


def of_site(common: Records) -> Own:
    """The site's own days: only the values for which it, and not each module, is to answer."""
    day, _ = read_days(common)
    owned = common["peers"] >= np.where(_OF_LIGHT, LEAST_PEERS, CROWD)
    value = np.where(owned, day.value, np.nan)
    # A band of dirt gives back in the fill factor a part of what it takes from the current.
    regained = np.clip(day.value[:, Factor.FILL], -0.45 * np.maximum(value[:, Factor.CURRENT] - 2, 0), 0)
    value[:, Factor.CURRENT] += np.where(owned[:, Factor.FILL], 0, np.nan_to_num(regained))
    raw = np.hstack([value[:, : Factor.FILL], day.value[:, Factor.FILL :]])
    return Own(day._replace(value=value), raw, np.zeros_like(owned), np.zeros(len(common)))


def _rated(records: Records, watts: float | None) -> Records:
    """Without a rating, only a module that gives no current at all is known to be short of it."""
    records, rows = records.copy(), [Channel.CURRENT, Channel.LIGHT]
    hours = records["hours"][:, rows].astype(float)
    shift = np.where(records["learnt"], 0, 100 * np.log((watts or np.nan) / records["typical_w"]))[
        :, None, None
    ]
    dead = records["hours"][:, [Channel.LIGHT]] > _NO_LIGHT
    records["hours"][:, rows] = np.where(dead, hours, hours + shift)
    return records


def _beside(records: Records, offsets: Array, common: Records, warmer: float) -> Peers:
    """Boards do not sweep together, so the sun's climb between their sweeps is taken out."""
    site, rows = common["hours"].astype(float), slice(len(_CALM))
    gaps = records["hours"] - site
    steps = np.roll(site[:, rows], -1, -1) - site[:, rows]
    climb = np.nan_to_num(robust.mean(np.stack([steps, np.roll(steps, 1, -1)], -1), 1.0))
    climb[:, ~_SENSORLESS[rows]] = 0
    apart = np.abs(gaps[:, Channel.MINUTE])
    gaps = gaps[:, rows] - offsets[rows, None] - climb * gaps[:, [Channel.MINUTE]]
    suns = np.exp((site[:, Channel.LIGHT] + offsets[Factor.LIGHT]) / -100)
    unrest, light = common["unrest"].astype(float), site[:, Channel.LIGHT]
    usual = np.sqrt(robust.mean(unrest[:, Channel.LIGHT] ** 2, np.nan_to_num(suns) ** 2))[:, None]
    # A few modules can agree by chance in one hour of a cloudy day, and those that sweep together always do.
    clouded = np.minimum(apart / _CLOUD_HOURS, 1) / np.sqrt(records["hours"][:, Channel.SWEEPS])
    aside = np.minimum(0.6 + 0.45 * (apart / (common["stagger"][:, None] + _CLOUD_HOURS / 10)) ** 2, 3.5)
    ragged = np.abs(np.nan_to_num(np.roll(light, -1, -1) + np.roll(light, 1, -1) - 2 * light))
    clouds = np.fmax(np.fmax(unrest[:, Channel.LIGHT], usual), _RAGGED * ragged * clouded)
    nearby = np.nan_to_num(
        robust.mean(np.stack([np.roll(unrest[:, Channel.LIGHT], by, -1) for by in (1, -1)], -1), 1.0)
    )
    unseen = np.hypot(_RAGGED * usual, _LINGERING * nearby) * clouded
    unrest[:, Channel.LIGHT] = np.hypot(unrest[:, Channel.LIGHT] * aside, unseen)
    return Peers(suns, gaps, unrest, clouds, site[:, Channel.CELSIUS] + warmer)


def _dimmed(hours: Array, chosen: Mask, watts: Array) -> tuple[Mask, Mask]:
    """Which modules are far behind the best, and on which days nearly all have lost much of their light."""
    light = hours[Channel.LIGHT]
    best = np.fmin.reduce(light, -1, keepdims=True)
    suns = np.fmax(np.exp(best / -100), hours[Channel.SUNS])
    bright = np.where((suns >= SUNNY_SUNS) & np.isfinite(light), np.minimum(suns, 1.2) ** 2, 0)
    lost = np.nan_to_num(hours[Channel.CURRENT]) + np.nan_to_num(hours[Channel.FILL] * hours[Channel.UNEVEN])
    behind, lost = robust.quantile(np.array([light - best, lost]).swapaxes(2, 3), bright.swapaxes(1, 2))
    covered = (lost > _DIMMED).sum(1) >= np.maximum(_NEARLY_ALL * chosen.sum(1), 2)
    # A weak baseline may be a smaller module's. But one that has since gained what it lacked, by its sensor
    # if it has one, has been repaired, and is no standard.
    lacked = 100 * np.log(robust.quantile(watts, chosen, 0.6)[:, None] / watts)
    gained = robust.quantile(behind)[:, None] - behind
    repaired = (
        (lacked > _DIMMED) & (np.abs(gained - lacked) < _DIMMED / 2) & (chosen.sum(1) >= LEAST_PEERS)[:, None]
    )
    repaired &= (lost < -_DIMMED / 2) | np.isnan(hours[Channel.CURRENT]).all(1)
    return behind > robust.quantile(behind, ~repaired, 0.1)[:, None] + _DIMMED, covered


def _short_for_a_while(hours: Array) -> Mask:
    """The hours in which a module lost far more current than in its best. Shade need not bend a curve."""
    current, suns = hours[[Channel.CURRENT, Channel.SUNS]].swapaxes(2, 3)
    best = robust.quantile(current, suns * (suns >= DIM_SUNS), 0.2)
    return np.asarray(hours[Channel.CURRENT] > best[:, None] + SHORT_OF_CURRENT)


def _bypassed(warmth: Array) -> Mask:
    """Which modules have less voltage than the others by more than heat explains, on each day."""
    behind = robust.quantile((warmth - robust.quantile(warmth, share=0.2)[..., None]).swapaxes(1, 2))
    return np.asarray(behind > _NO_HEAT)


def _own_levels(hourly: Array, voters: Mask) -> Array:
    """How far each module stands from the middle one over each day.

    Left in, a faulty module's level would pull the median of each noisy hour its way, and so hide itself.
    """
    middle = robust.quantile(hourly, voters)
    gaps = hourly - middle[..., None]
    levels, _ = robust.centre(gaps.swapaxes(1, 2), voters.swapaxes(1, 2))
    # One that seems to have gained on its own baseline is no standard.
    gained = (levels < -_LAGGING) & (levels + robust.quantile(middle)[:, None] < -2 * _LAGGING)
    abreast = ~gained & (levels < robust.quantile(levels, ~gained, 0.3)[:, None] + _LAGGING)
    return levels - robust.quantile(levels, abreast)[:, None]


def _lags(hourly: Array, voters: Mask) -> Array:
    """The same with no sensors, where only the calm hours tell, and only a module that is plainly behind."""
    gaps = hourly - robust.quantile(hourly, voters)[..., None]
    calm = 1 / (2 * robust.quantile(np.abs(gaps), voters) ** 2 + _CALM[_BLIND, None] ** 2)
    weights = (calm[..., None] * voters * (voters.sum(-1, keepdims=True) > LEAST_PEERS)).swapaxes(2, 3)
    levels = robust.quantile(gaps.swapaxes(2, 3), weights)
    return np.where(
        levels > _LAGGING / 2 + 2 * robust.usable(levels[..., None], weights).sum(-1) ** -0.5, levels, 0
    )


def _excused(common: Records) -> Array:
    """What is taken off each module's values, or NaN where it has too few peers."""
    value = common["value"]
    owned = common["peers"] >= np.where(_OF_LIGHT, LEAST_PEERS, CROWD)
    # Dirt on the others sharpens their curves, which is no loss to a clean module.
    bound = np.where(owned & (_OF_LIGHT | (value > 0)), np.inf, common["leeway"] + 0.2)
    # A median far past what the weather can do is itself a fault, and excuses nothing.
    size = np.abs(value)
    excused = np.sign(value) * np.clip(2 * bound - size, 0, size)
    return np.where(common["peers"] >= LEAST_PEERS, excused, np.nan)


def _rounded(values: Array) -> Array:
    return np.round(values * _STEPS) / _STEPS
