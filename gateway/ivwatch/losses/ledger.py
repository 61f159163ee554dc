"""The ledger: a day's loss of power at STC, split into causes that add up to it."""

from collections.abc import Mapping
from math import expm1, isfinite, log

from ivwatch.losses.resistances import loss_of, size_of
from ivwatch.losses.signatures import by_signature
from ivwatch.losses.signs import BYPASSED, LARGE, NOTHING_LEFT, Losses, Signs, Split, bounded, known

# From these losses of fill factor and of Vmp on, a curve is nearly the straight line of a resistance.
CHOKED_FILL, CHOKED_KNEE = 75.0, 38.0
_STRAIGHT = 95.0
# The voltage that a large leak takes, for each part of the fill factor.
_LEAK_VOLTAGE = 0.08
# Fewer cells at work than this, by the fit, are a string that is bypassed. Modules have two or three.
WORKING = 0.82
STRINGS_LEFT = (2 / 3, 1 / 2, 1 / 3)


def split(signs: Signs) -> Split:
    """What the signs amount to."""
    current, voltage, fill = signs.current, signs.voltage, signs.fill
    words: list[float] = []
    if not isfinite(fill):
        losses, pid = {"current_loss": current} if isfinite(current) else {}, False
    elif _in_the_dark(signs):
        # What the few cells, or the little light, do to the curve is part of the same loss.
        cause = "current_loss" if current > fill else "mismatch"
        losses, pid = {cause: current + known(voltage) + fill}, False
    elif fill > LARGE and (collapsed := _collapsed(signs)):
        losses, pid = collapsed
    elif (bypassed := _bypassed(signs)) > 0:
        losses, pid = {"bypass_diode": bypassed}, False
        if isfinite(current):
            losses["current_loss"] = current * (current > signs.current_noise)
    else:
        losses, pid, *words = by_signature(signs)
    total = sum(losses.values())
    if total > NOTHING_LEFT:
        return Split({"no_output": total})
    if total > LARGE and max(losses.values()) < 0.55 * total:
        return Split({"low_output": total})
    return Split(losses, pid and isfinite(voltage), *words)


def in_light(losses: Losses, suns: float) -> Losses:
    """The same faults, in a module with this many times the current."""
    if suns == 1:
        return losses
    moved = dict(losses)
    for cause, leak, factor in (("series_resistance", False, suns), ("shunt", True, 1 / suns)):
        if (loss := losses.get(cause, 0)) > 3:
            moved[cause] = float(loss_of(size_of(loss, leak=leak) * factor, leak=leak))
        elif loss:
            moved[cause] = loss * factor
    return moved


def percent(loss: float) -> float:
    """A loss as a share of the expected power."""
    return -100 * expm1(-loss / 100)


def shares(losses: Mapping[str, float]) -> Losses:
    """Each cause's % of the expected power. They add up to the whole loss, and a gain counts as none."""
    total = sum(loss for loss in losses.values() if loss > 0)
    return {cause: loss / total * percent(total) if loss > 0 else 0.0 for cause, loss in losses.items()}


def _in_the_dark(signs: Signs) -> bool:
    """Whether it is light that the cells lack. In very little, any module's voltage and shape fail too."""
    if not signs.current > max(LARGE, 0.5 * signs.fill):
        return False
    return signs.voltage < 0.25 * signs.current if signs.voltage > BYPASSED else not _choked(signs)


def _choked(signs: Signs) -> bool:
    """Whether the curves are the straight lines of a resistance that holds down Isc."""
    return (
        signs.fill > CHOKED_FILL and signs.knee > CHOKED_KNEE and not signs.low_voltage and signs.uneven < 0.5
    )


def _collapsed(signs: Signs) -> tuple[Losses, bool] | None:
    """A resistance or a leak so large that it may also hold down Isc or Voc."""
    fill, voltage = signs.fill, known(signs.voltage)
    # In next to no light, a small leak that is known takes most of the fill factor.
    leaking = signs.low_voltage or signs.dim > 1.15 * fill or LARGE > signs.leak > 0.5 * fill * signs.as_leak
    # A leak hides a resistance from the dim hours, but not from a good fit.
    fitted = signs.series > 0.4 * fill and signs.knee > 0.35 * fill and signs.misshapen < 0.3
    leaking = leaking and not fitted
    if not leaking and signs.uneven > 0.5:
        return None
    if not leaking and (fitted or signs.knee > min(0.55 * fill, CHOKED_KNEE) or signs.dim < 0.6 * fill):
        others = {"current_loss": signs.current} if isfinite(signs.current) and not _choked(signs) else {}
        return {"series_resistance": fill * signs.as_series, **others}, False
    if not (leaking or signs.knee > 0):
        return None
    # A leak takes some voltage itself, and all of it once the curve is straight. Beyond that the cells are
    # worn, which matters less the more the leak has taken.
    lost = fill * signs.as_leak
    worn = max(voltage - _LEAK_VOLTAGE * fill, 0.0) * bounded(max(_STRAIGHT - fill, 0.0) / 30)
    lost += worn * max(1 - lost / (_STRAIGHT + 30), 0.0)
    # A leak inside the cells takes current even at 0 V. On a straight line the power goes with its square.
    lost += signs.current * (1 + min(lost / _STRAIGHT, 1)) if signs.current > signs.current_noise else 0.0
    return {"shunt": lost}, worn > 0.15 * fill


def _bypassed(signs: Signs) -> float:
    if signs.working > WORKING:
        return 0.0
    if isfinite(signs.voltage):
        # What the sound curve was mistaken for in the fill factor is made up in the voltage.
        lost = signs.voltage + signs.fill
        return lost if min(lost, signs.voltage) > BYPASSED and signs.fill < 0.18 * signs.voltage else 0.0
    if not isfinite(signs.working) or max(signs.uneven, signs.misshapen) > 0.5:
        return 0.0
    left = min(STRINGS_LEFT, key=lambda share: abs(share - signs.working))
    return -100 * log(left if abs(left - signs.working) < 0.07 else max(signs.working, 0.01))
