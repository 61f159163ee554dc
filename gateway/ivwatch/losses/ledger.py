"""The ledger: a day's loss of power at STC, split into causes that add up to it."""

from collections.abc import Mapping
from math import expm1, isfinite, log, nan
from typing import NamedTuple

from ivwatch.losses.resistances import loss_of, size_of

# Losses by cause. A cause that is absent could not be judged.
Losses = dict[str, float]

# A loss of 22 %, which needs no cause to be an alarm; and one of 99 %.
LARGE = 25.0
NOTHING_LEFT = 460.0
# From these losses of fill factor and of Vmp on, a curve is nearly the straight line of a resistance.
CHOKED_FILL, CHOKED_KNEE = 75.0, 38.0
_STRAIGHT = 95.0
# Fewer cells at work than this, by the fit, are a string that is bypassed. Modules have two or three.
WORKING = 0.82
STRINGS_LEFT = (2 / 3, 1 / 2, 1 / 3)
_BYPASSED = 15.0
# The loss of Vmp that a series resistance brings, for each part of the power.
_KNEE_PER_SERIES = 0.9
# For each part of the current that is lost: the fill factor that a low ammeter seems to cost, and the most
# that a band of dirt gives back by sharpening the knee.
_FILL_PER_CURRENT = (0.09, 0.45)
# And the most voltage that its cells keep by being in full light.
VOLTAGE_OF_LIGHT = 0.08
# A part that is under this share of the fill factor's loss is the error of the split.
_NEGLIGIBLE = 0.35
_HIDDEN_LEAK = 2.5
_LEAST_LEAK = 0.3
# For each part of the fill factor: the voltage that any leak takes, and the most that PID does.
_LEAK_VOLTAGE, _PID_VOLTAGE = 0.08, 0.55
# One day's curves can pass for a leak or for a weak cell, so its word counts this much beside the mean of the
# days before. From the second mean on, a leak is known.
_TODAY, _LEAKING = 0.5, 0.4
# A sharper knee gives back as much fill factor at most, less this, by which the knee strays by itself.
_KNEE_NOISE = 0.4


class Signs(NamedTuple):
    """A day's steady losses beyond what is normal, and the shape of its curves. See daily.Day.

    `dirt` is the loss of current that is beyond doubt, shared with the site or not. `current_noise` and
    `voltage_noise` are the sizes under which those losses may be chance. `shape` is the loss of fill factor
    over the day's whole energy. From earlier days come
    `leaning`, the mean of their Split.leakiness, and `resistance`, the loss to one that is known already.
    """

    current: float
    voltage: float
    fill: float
    knee: float
    series: float
    dim: float
    as_series: float
    as_leak: float
    as_mismatch: float
    working: float
    uneven: float
    misshapen: float
    low_voltage: float
    contrast: float
    dirt: float
    current_noise: float
    voltage_noise: float
    as_voltage: float = 1.0
    shape: float = nan
    leaning: float = 0.0
    resistance: float = 0.0


class Split(NamedTuple):
    """The losses by cause, and whether they bear the mark of potential-induced degradation (PID).

    `leakiness` is this day's own word on its curves: from -1 for a weak cell to 1 for a leak, or NaN.
    """

    losses: Losses
    pid: bool = False
    leakiness: float = nan


def split(signs: Signs) -> Split:
    """What the signs amount to."""
    current, voltage, fill, leakiness = signs.current, signs.voltage, signs.fill, nan
    if not isfinite(fill):
        losses, pid = {"current_loss": current} if isfinite(current) else {}, False
    elif _in_the_dark(signs):
        # What the few cells, or the little light, do to the curve is part of the same loss.
        cause = "current_loss" if current > fill else "mismatch"
        losses, pid = {cause: current + _known(voltage) + fill}, False
    elif fill > LARGE and (collapsed := _collapsed(signs)):
        losses, pid = collapsed
    elif (bypassed := _bypassed(signs)) > 0:
        losses, pid = {"bypass_diode": bypassed}, False
        if isfinite(current):
            losses["current_loss"] = current * (current > signs.current_noise)
    else:
        losses, pid, leakiness = _by_signature(signs)
    total = sum(losses.values())
    if total > NOTHING_LEFT:
        return Split({"no_output": total})
    if total > LARGE and max(losses.values()) < 0.55 * total:
        return Split({"low_output": total})
    return Split(losses, pid and isfinite(voltage), leakiness)


def washed(fill: float, knee: float, series: float) -> bool:
    """Whether these losses are only the end of the sharp knee that a band of dirt gave the baseline.

    Damage that lowers Vmp also shows in the fit's resistance.
    """
    return fill > 0.5 and knee - series > 0.25 * fill and series < _NEGLIGIBLE * fill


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
    return signs.voltage < 0.25 * signs.current if signs.voltage > _BYPASSED else not _choked(signs)


def _choked(signs: Signs) -> bool:
    """Whether the curves are the straight lines of a resistance that holds down Isc."""
    return (
        signs.fill > CHOKED_FILL and signs.knee > CHOKED_KNEE and not signs.low_voltage and signs.uneven < 0.5
    )


def _collapsed(signs: Signs) -> tuple[Losses, bool] | None:
    """A resistance or a leak so large that it may also hold down Isc or Voc."""
    fill, voltage = signs.fill, _known(signs.voltage)
    leaking = signs.low_voltage or signs.dim > 1.15 * fill
    if not leaking and signs.uneven > 0.5:
        return None
    if not leaking and (signs.knee > min(0.55 * fill, CHOKED_KNEE) or signs.dim < 0.6 * fill):
        others = {"current_loss": signs.current} if isfinite(signs.current) and not _choked(signs) else {}
        return {"series_resistance": fill * signs.as_series, **others}, False
    if not (leaking or signs.knee > 0):
        return None
    # A leak takes some voltage itself, and all of it once the curve is straight. Beyond that the cells are
    # worn, which matters less the more the leak has taken.
    lost = fill * signs.as_leak
    worn = max(voltage - _LEAK_VOLTAGE * fill, 0.0) * _bounded(max(_STRAIGHT - fill, 0.0) / 30)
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
        return lost if min(lost, signs.voltage) > _BYPASSED and signs.fill < 0.18 * signs.voltage else 0.0
    if not isfinite(signs.working) or max(signs.uneven, signs.misshapen) > 0.5:
        return 0.0
    left = min(STRINGS_LEFT, key=lambda share: abs(share - signs.working))
    return -100 * log(left if abs(left - signs.working) < 0.07 else max(signs.working, 0.01))


def _by_signature(signs: Signs) -> Split:
    """Series resistance costs more in bright light, a leak in dim light, and a weak cell alike in any."""
    current, voltage, fill = _known(signs.current), _known(signs.voltage), signs.fill
    # With no witness to the light, a band of dirt shows by a knee sharper than the fit's resistance allows.
    if (regained := signs.series - fill) > 0.5 and signs.knee < signs.series - 1:
        signs = signs._replace(dirt=max(signs.dirt, 3 * regained), series=signs.series + 0.15 * regained)
    sure = max(current - signs.current_noise, 0.0)
    by_ammeter, by_band = (share * max(signs.dirt, sure) for share in _FILL_PER_CURRENT)
    series = signs.series if isfinite(signs.series) else signs.knee / _KNEE_PER_SERIES
    if signs.misshapen > 0.5:
        # A little dirt spoils the fits. A resistance still lowers Vmp, and still spares the dim hours.
        spares_dim = signs.dim < 0.75 * fill and signs.knee > 0.5 * fill
        spares_dim &= signs.uneven < (0.5 if fill > LARGE else 0.8)
        leaking = signs.leaning > _LEAKING or voltage > max(2 * signs.voltage_noise, 0.1 * fill)
        series = signs.knee / _KNEE_PER_SERIES * (spares_dim and not leaking)
        # One that is known stays, if Vmp allows it or a second fault has come on top of it.
        room = fill / 1.3 if fill > 1.3 * signs.resistance else 1.5 * max(signs.knee, 0.0) / _KNEE_PER_SERIES
        refuted = signs.uneven > 0.5 and signs.resistance > max(1.3 * fill, LARGE)
        series = max(series, min(signs.resistance, room) * (not refuted))
    if not isfinite(series):
        series = 0.0
    # A band of dirt can hide a resistance from the fill factor, but not from the fit.
    by_band = min(by_band, max(series - signs.knee - _KNEE_NOISE, signs.knee - fill, 0.0))
    series = min(series - _FILL_PER_CURRENT[0] * sure, fill + by_band * isfinite(signs.series))
    # A fit takes a part of PID for a resistance.
    leaking = signs.leaning > _LEAKING
    negligible = fill * (1 if leaking and signs.dim > 2.5 * fill else _NEGLIGIBLE * (1.6 if leaking else 1))
    if series < min(negligible, 0.6 * signs.resistance or negligible) or series <= 0:
        series = 0.0
    elif series > (1 - _NEGLIGIBLE) * fill and series < fill + by_ammeter / 4 and not sure:
        series = fill
    rest = fill - series
    # The fit measures it as well as the fill factor does, and is less moved by dirt.
    if series > 0.8 * fill and signs.misshapen < 0.5 and abs(signs.series - series) < 0.5 * series:
        series = (series + signs.series) / 2
    if signs.misshapen < 0.3 and not signs.dim > max(rest, 1) and washed(rest, signs.knee, signs.series):
        rest = 0.0

    leak, leakiness = _leak(signs, series, rest)
    rest -= leak
    # Cells that have lost voltage are taken for hotter ones, whose fill factor would be lower.
    if voltage > _BYPASSED and fill < 0.35 * voltage:
        series, leak, rest, voltage = 0.0, 0.0, 0.0, voltage + fill
    if voltage > signs.voltage_noise and -0.4 * voltage < rest < 0.2 * voltage:
        voltage, rest = voltage + rest, 0.0
    # Fewer cells in full light, or the shaded ones among them, keep the voltage and the knee of full light.
    if sure > 0:
        kept = max(min(voltage, 0.0), -VOLTAGE_OF_LIGHT * sure) + rest * (
            rest < 0.5 * sure and (rest > 0 or signs.knee < 0)
        )
        current, rest, voltage = current + kept, rest * (rest >= 0.5 * sure), max(voltage, 0.0)

    losses = {
        "series_resistance": series * signs.as_series,
        "shunt": leak * signs.as_leak,
        "mismatch": rest * (signs.as_mismatch if rest > 0 else 1),
        "bypass_diode": 0.0,
    }
    # Any leak takes a little of the voltage. PID, which also wears the cells, takes much more.
    shunt = losses["shunt"]
    pid = shunt > 0.25 * voltage > 0.04 * shunt
    if shunt > max(_LEAST_LEAK, 0.25 * voltage):
        worn = max(min(voltage, _PID_VOLTAGE * max(shunt, leak)) - _LEAK_VOLTAGE * leak, 0.0)
        losses["shunt"] = (
            shunt
            + min(max(voltage, 0.0), _LEAK_VOLTAGE * leak) * signs.as_leak
            + worn * min(signs.as_leak, 1) ** 0.15
        )
        voltage = max(voltage - worn - _LEAK_VOLTAGE * leak, 0.0)
    if isfinite(signs.current):
        losses["current_loss"] = current
    if isfinite(signs.voltage):
        losses["voltage_loss"] = voltage * signs.as_voltage
    return Split(losses, pid, leakiness)


def _leak(signs: Signs, series: float, rest: float) -> tuple[float, float]:
    """How much of the `rest` of the fill factor's loss is a leak, and the day's Split.leakiness.

    A leak costs more in the dim hours, and takes some voltage. A weak cell does neither, and raises Vmp.
    """
    size, in_dim = max(rest, _LEAST_LEAK), signs.dim - series / signs.contrast
    if signs.knee < -1.5:
        # In dim light, cells under a band of dirt pass more of the others' current, which tilts the curve.
        in_dim -= 0.6 * signs.dirt
    by_dim = 1.5 * log(max(in_dim, 0.01) / size / (1 + 0.35 * (min(signs.contrast, 4) - 1)))
    by_voltage = (signs.voltage - 0.07 * size) / (0.06 * size + signs.voltage_noise)
    by_knee = (
        (signs.knee - series + 0.4 * min(signs.dirt, 2) * (signs.knee < 0)) / size
        + 0.15
        - 0.25 * signs.misshapen
    )
    if signs.uneven > 0.5 and by_knee > 0.6:
        # Vmp has fallen by a whole step, so a bypass diode conducts.
        by_knee = -2.0
    # Leaking cells that have nothing left lose no more as the light fails.
    by_dim = max(by_dim, 0.0) if by_voltage > 1 and by_knee > 0 else by_dim
    leakiness = _bounded(_bounded(by_dim) + 0.6 * _bounded(by_voltage) + max(-2.0, min(0.6, _known(by_knee))))
    leak = max(rest, 0.0) * (_TODAY * leakiness + signs.leaning > 0)
    # A band of dirt hides a leak from the bright hours, but not from the dim ones.
    gain = max(signs.contrast, 3)
    if signs.dirt > 1 and signs.leaning > -_LEAKING and in_dim > max(_HIDDEN_LEAK, 2 * gain * rest):
        leak = max(leak, min(in_dim / gain, rest + _FILL_PER_CURRENT[1] * signs.dirt))
    return leak, leakiness if rest > _LEAST_LEAK else nan


def _bounded(word: float) -> float:
    return max(-1.0, min(1.0, _known(word)))


def _known(loss: float) -> float:
    return loss if isfinite(loss) else 0.0
