"""Judging a baseline, which may be of a broken module: by its peers, nameplate and cell count."""

from collections import defaultdict
from collections.abc import Sequence
from math import exp, expm1, log
from statistics import median, median_high
from typing import NamedTuple

import msgspec

from ivwatch.losses import silicon
from ivwatch.losses.baseline import Baseline
from ivwatch.losses.daily import Factor
from ivwatch.losses.departures import CELL_V, LEAST_CELL_V, TYPICAL_FILL_FACTOR, whole_cells
from ivwatch.losses.ledger import STRINGS_LEFT, WORKING

# How far a sound baseline may fall short of its peers'. Modules without a type may be of several.
_OF_ITS_TYPE = 11.0
_OF_NO_TYPE = 27.0
# Tolerance, years of ageing and a pyranometer's error, together.
_OF_NAMEPLATE = 17.0
# What slanting light and dust take from any module, and not from a pyranometer.
_IN_THE_FIELD = 2.5
# The brightest hour of any baseline has a third of full sun.
_DULLEST = 3.0
_OF_FORMER_SELF = 1.2
_LEAST_FILL_FACTOR = 0.6
# The power that heat takes for each part of Voc.
_POWER_PER_VOLTAGE = 1.45
# And that wear takes.
_POWER_PER_WEAR = 1.25


class Member(NamedTuple):
    """A baseline of a site. `offsets` are from peers.offsets_from, and `doubt` is that of their light.

    One that a reset has ended is not `current`, and the module's next baseline follows it in the list.
    """

    baseline: Baseline | None
    offsets: Sequence[float]
    type: str | None
    cells: int | None
    nameplate_w: float | None
    current: bool = True
    doubt: float = 0.0


class Yardstick(msgspec.Struct, frozen=True, array_like=True):
    """A module's power at STC were it sound, and the loss that its baseline already had, if that is large."""

    watts: float | None = None
    cause: str = ""
    loss: float = 0.0
    reason: str = ""
    # Says so if the baseline is short of the one before the reset.
    former: str = ""
    # Baseline.warmer, by the sound modules of its kind at its site.
    warmer: float = 0.0
    # By its nameplate, STC is at least this many of the suns of a baseline that had no pyranometer.
    brighter: float = 0.0


def decode_yardstick(stored: bytes | None, p_mp: float | None = None) -> Yardstick:
    """That of a row of the baselines table. A baseline that has not been judged yet is its own."""
    return msgspec.msgpack.decode(stored, type=Yardstick) if stored else Yardstick(p_mp)


class _Rating(NamedTuple):
    """A baseline in the site's light and heat. `leak` is the % of its power that its shunt takes.

    `cells` are those that its diode shows to be at work.
    """

    watts: float
    i_sc: float
    v_oc: float
    knee: float
    leak: float
    cells: float
    warmer: float


def yardsticks(members: Sequence[Member]) -> list[Yardstick]:
    """One for each."""
    ratings = [_rating(member.baseline, member.offsets) if member.baseline else None for member in members]
    alike = defaultdict(list)
    for member, rating in zip(members, ratings, strict=True):
        if rating and member.current:
            alike[_make(member), _sensors(member)].append(rating)
            alike[_make(member), None].append(rating)
    usual = {key: _upper(group) for key, group in alike.items() if len(group) > 1 or key[1] is None}
    found = []
    before: _Rating | None = None
    for member, rating in zip(members, ratings, strict=True):
        one = _judge(member, rating, usual.get((_make(member), _sensors(member))))
        if (
            member.nameplate_w
            and one.watts
            and member.baseline
            and not member.baseline.reference.has_irradiance
        ):
            brighter = member.nameplate_w / one.watts * exp(_OF_NAMEPLATE / -200)
            one = msgspec.structs.replace(one, brighter=min(brighter, _DULLEST))
        if before and rating and (short := _short_of(before, rating, _sensors(member))) > _OF_FORMER_SELF:
            former = f"Its baseline is {-100 * expm1(-short / 100):.1f} % short of the one before the reset"
            one = msgspec.structs.replace(one, former=former)
        found.append(one)
        before = None if member.current else rating or before
    return found


def _short_of(former: _Rating, own: _Rating, sensors: tuple[bool, bool] | None) -> float:
    """The two are of different seasons, which must not pass for a loss of current or voltage."""
    current, voltage = _loss(former.i_sc, own.i_sc), _loss(former.v_oc, own.v_oc)
    has_irradiance, has_temperature = sensors or (False, False)
    sure = current * (current > (5 if has_irradiance else 40)) + voltage * (
        voltage > (1 if has_temperature else 20)
    )
    return _loss(former.watts, own.watts) - current - voltage + sure


def _make(member: Member) -> tuple[str | None, int | None]:
    return member.type, member.cells


def _sensors(member: Member) -> tuple[bool, bool] | None:
    reference = member.baseline and member.baseline.reference
    return (reference.has_irradiance, reference.has_temperature) if reference else None


def _upper(group: list[_Rating]) -> _Rating:
    """The middle one of those near the power that a third of the group reach: the rest may be faulty."""
    reached = sorted(rating.watts for rating in group)[2 * len(group) // 3]
    sound = [rating for rating in group if abs(log(rating.watts / reached)) < _OF_ITS_TYPE / 100]
    return median_high(sound)._replace(warmer=median(rating.warmer for rating in sound))


def _rating(baseline: Baseline, offsets: Sequence[float]) -> _Rating:
    reference, stc = baseline.reference, baseline.stc
    offsets = [max(-500, min(500, offset)) for offset in offsets]
    # With a sensor, the offset is of dirt that lay on the site while the baseline was learnt.
    light = exp(offsets[Factor.CURRENT if reference.has_irradiance else Factor.LIGHT] / -100)
    heat = 1.0 if reference.has_temperature else exp(offsets[Factor.WARMTH] / -100)
    return _Rating(
        float(stc.p_mp) * light * heat,
        reference.i_sc * light,
        reference.v_oc * heat ** (1 / _POWER_PER_VOLTAGE),
        float(stc.v_mp / stc.v_oc),
        float(100 * reference.gsh * stc.v_mp / stc.i_mp),
        reference.gap_v / silicon.GAP_PER_CELL_V,
        baseline.warmer,
    )


def _judge(member: Member, own: _Rating | None, usual: _Rating | None) -> Yardstick:
    if own is None or member.baseline is None:
        return Yardstick(usual.watts if usual else member.nameplate_w)
    watts, found = float(member.baseline.stc.p_mp), None
    allowed = _OF_ITS_TYPE if member.type else _OF_NO_TYPE
    allowed += 0 if member.baseline.reference.has_irradiance else 2 * member.doubt
    if usual and _loss(usual.watts, own.watts) > allowed:
        peers = "the modules of its type" if member.type else "the modules without a type"
        reason = f"{peers} at its site, which give {watts * usual.watts / own.watts:.0f} W"
        found = _cause(own, usual), _loss(usual.watts, own.watts), reason
    if not found:
        found = _by_physics(own, member.cells)
        rated = member.nameplate_w if member.baseline.reference.has_irradiance else None
        # A nameplate sizes a loss better than a typical module does.
        if rated and (short := _loss(rated, watts)) > _OF_NAMEPLATE:
            cause = found[0] if found and found[1] > 0.55 * short else "low_output"
            found = cause, short - _IN_THE_FIELD, f"its nameplate of {rated:g} W"
    warmer = (usual or own).warmer
    if not found:
        return Yardstick(watts, warmer=warmer)
    cause, loss, against = found
    # Whole strings are counted more exactly than light and heat are known.
    if cause == "bypass_diode" and abs(loss - _whole_strings(loss)) < _OF_NAMEPLATE / 2:
        loss = _whole_strings(loss)
    sound = watts * exp(loss / 100)
    loss /= 1 + silicon.WEAR_PER_K * warmer * (cause == "voltage_loss")
    return Yardstick(
        sound, cause, loss, f"Its baseline of {watts:.0f} W is short of {against}", warmer=warmer
    )


def _whole_strings(loss: float) -> float:
    return min((_loss(1, left) for left in STRINGS_LEFT), key=lambda strings: abs(strings - loss))


def _cause(own: _Rating, usual: _Rating) -> str:
    whole = _loss(usual.watts, own.watts)
    current, voltage = _loss(usual.i_sc, own.i_sc), _loss(usual.v_oc, own.v_oc)
    fill = whole - current - voltage
    losses = {
        "current_loss": current,
        "bypass_diode" if voltage > 20 and fill < 0.12 * voltage else "voltage_loss": voltage,
        _cause_of_fill(fill, _loss(usual.knee, own.knee), own.leak - usual.leak): fill,
    }
    cause = max(losses, key=losses.__getitem__)
    return cause if losses[cause] > 0.55 * whole else "low_output"


def _cause_of_fill(fill: float, knee: float, leak: float) -> str:
    return "series_resistance" if knee > 0.55 * fill else "shunt" if leak > 0.5 * fill else "mismatch"


def _by_physics(own: _Rating, cells: int | None) -> tuple[str, float, str] | None:
    """What no sound silicon module shows, whatever its make."""
    fill_factor = own.watts / (own.i_sc * own.v_oc)
    cells = cells and int(whole_cells(cells, own.v_oc))
    if cells and cells > 1 and own.v_oc / cells < LEAST_CELL_V:
        short, reason = (
            _loss(CELL_V, own.v_oc / cells),
            f"what {cells} cells give: its Voc is {own.v_oc:.1f} V",
        )
        if own.cells > WORKING * cells:
            return "voltage_loss", _POWER_PER_WEAR * short, reason
        return "bypass_diode", _whole_strings(short), reason
    if fill_factor < _LEAST_FILL_FACTOR:
        fill = _loss(TYPICAL_FILL_FACTOR, fill_factor)
        cause = _cause_of_fill(fill, _loss(0.82, own.knee), own.leak)
        return cause, fill, f"a sound module's: its fill factor is {fill_factor:.2f}"
    return None


def _loss(expected: float, measured: float) -> float:
    return 100 * log(expected / measured)
