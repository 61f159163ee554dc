"""A small leak: telling it from a weak cell and from dirt, and what it costs at STC.

A plain leak costs in inverse proportion to the light. Potential-induced degradation (PID) also adds
recombination, whose cost goes with the root of that. It shows as `wear`: the share of the loss that a fit
takes for a resistance.
"""

from math import isfinite, log, nan

from ivwatch.losses.signs import Signs, bounded, known

LEAST = 0.3
# For each part of the fill factor: the voltage that any leak takes, that which comes with each part of wear,
# and the most that PID takes.
_VOLTAGE, _WEAR_VOLTAGE, _PID_VOLTAGE = 0.1, 0.9, 0.55
# From this mean of the days' words on, a leak is known.
LEANING = 0.4
# One day's curves can pass for a leak or for a weak cell, so its word counts this much beside that mean.
_TODAY = 0.5
# Under a band of dirt, a leak is believed from this loss in the dim hours on. For each part of the
# current, the band gives back so much fill factor by sharpening the knee.
_HIDDEN, _FILL_BY_BAND = 2.5, 0.45
# The loss goes with this power of the light, less so much for each part of wear. In dim light it is steeper.
_POWER, _POWER_PER_WEAR, _STEEPER = 1.08, 2.75, 0.04
# The most by which one day's power may differ from what the leak has shown so far.
_STEP = 0.2
_USUAL_WEAR, _MOST_WEAR, _WEAR_PER_KNEE = 0.06, 0.2, 0.55
# The variances of the logarithm of a day's word, by its bright hours and by its dim ones.
_BY_BRIGHT, _BY_DIM = 0.004, 0.02


def share(signs: Signs, series: float, rest: float) -> tuple[float, float, float]:
    """The leak and the weak cell in the `rest` of the fill factor's loss, and the day's Split.leakiness."""
    in_dim = signs.dim - series / signs.contrast
    # In dim light, cells under a band of dirt pass more of the others' current, which tilts the curve.
    untilted = in_dim - 0.6 * signs.dirt * (signs.knee < -1.5)
    leakiness = _leakiness(signs, series, max(rest, LEAST), untilted)
    leak = max(max(rest, 0.0) * (_TODAY * leakiness + signs.leaning > 0), _under_dirt(signs, rest, untilted))
    leak = leak or _beside_dirt(signs, rest, in_dim)
    weak = rest - leak
    if signs.leak > 0 and (leak > 0 or signs.leaning > -LEANING):
        leak = _steadied(signs, max(rest, 0.0), in_dim, signs.knee - series) or leak
        # What the dim hours leave over is their error, unless the knee shows a band of dirt.
        weak = rest - leak if signs.knee < 0 or not leak else min(rest - leak, 0.0)
    return leak, weak, leakiness if rest > LEAST else nan


def traits(signs: Signs, series: float, leak: float) -> tuple[float, float]:
    """The day's Split.wear and Split.power. A band of dirt hides the one, and must move the other little."""
    if leak < 2 * LEAST or series:
        return nan, nan
    wear = (signs.series if isfinite(signs.series) else _WEAR_PER_KNEE * signs.knee) / leak
    hidden = signs.knee < known(signs.series) - LEAST or not isfinite(wear)
    wear = nan if hidden else max(-_MOST_WEAR / 4, min(_MOST_WEAR, wear))
    if not (signs.dim > 0 and signs.fill > 2 * LEAST and signs.contrast > 2):
        return wear, nan
    usual = _dim_power(signs)
    return wear, usual + _STEP * bounded((log(signs.dim / signs.fill, signs.contrast) - usual) / _STEP)


def price(signs: Signs, leak: float, voltage: float) -> tuple[float, float]:
    """The loss at STC to a leak that takes this much fill factor, and how much of the voltage is its part."""
    expected = (_VOLTAGE + _WEAR_VOLTAGE * _wear(signs)) * leak
    loss = (leak + expected) * _moved(signs, _power(signs))
    # More voltage than that, if it is beyond noise, is of worn cells, which cost much the same in any light.
    worn = min(known(voltage), _PID_VOLTAGE * max(loss, leak)) - expected
    if not worn > 0:
        return loss, expected
    credible = worn**3 / (worn**2 + known(signs.voltage_noise) ** 2 + 1e-9)
    return loss + credible * _moved(signs, 0.15), expected + worn


def _leakiness(signs: Signs, series: float, size: float, in_dim: float) -> float:
    """A leak costs more in the dim hours and takes some voltage. A weak cell does neither, and raises Vmp."""
    by_dim = 1.5 * log(max(in_dim, 0.01) / size / (1 + 0.35 * (min(signs.contrast, 4) - 1)))
    by_voltage = (signs.voltage - 0.07 * size) / (0.06 * size + signs.voltage_noise)
    # More voltage than PID takes is lost to something else.
    by_voltage *= not signs.voltage > 0.8 * size + 2 * signs.voltage_noise
    knee = signs.knee - series + 0.4 * min(signs.dirt, 2) * (signs.knee < 0)
    by_knee = knee / size + 0.15 - 0.25 * signs.misshapen
    if signs.uneven > 0.5 and by_knee > 0.6:
        # Vmp has fallen by a whole step, so a bypass diode conducts.
        by_knee = -2.0
    # Leaking cells that have nothing left lose no more as the light fails.
    by_dim = max(by_dim, 0.0) if by_voltage > 1 and by_knee > 0 else by_dim
    return bounded(bounded(by_dim) + 0.6 * bounded(by_voltage) + max(-2.0, min(0.6, known(by_knee))))


def _under_dirt(signs: Signs, rest: float, in_dim: float) -> float:
    """A band across the strings hides a leak from the bright hours, but not from the dim ones.

    A low shadow in those would take far more, and no voltage.
    """
    gain, most = max(signs.contrast, 3), rest + _FILL_BY_BAND * signs.dirt
    hidden = signs.dirt > 1 and signs.leaning > -LEANING and in_dim > max(_HIDDEN, 2 * gain * rest)
    shadow = in_dim > 2 * gain * most or signs.voltage + signs.voltage_noise < _VOLTAGE * in_dim / gain
    return min(in_dim / gain, most) if hidden and not shadow else 0.0


def _beside_dirt(signs: Signs, rest: float, in_dim: float) -> float:
    """A band along one string costs alike in any light, so what the dim hours lose beyond it is a leak's."""
    if not (signs.knee < -LEAST and signs.contrast > 2 and in_dim > 1.3 * rest + 1.5) or signs.voltage < 0.1:
        return 0.0
    leak: float = (in_dim - rest) / (signs.contrast ** _power(signs) - 1)
    return leak if 0 < leak < rest else 0.0


def _steadied(signs: Signs, by_bright: float, in_dim: float, knee: float) -> float:
    """The fill factor that a known leak takes, or 0 if the dim hours do not help.

    A band of dirt spoils the word of the bright hours, and a low shadow that of the dim. So the nearer
    one is to what is known, the more it counts.
    """
    by_dim: float = in_dim / signs.contrast ** _dim_power(signs)
    size = by_dim if by_dim > 0 else max(by_bright, LEAST)
    before = signs.leak / price(signs, size, signs.voltage)[0] * size
    if not by_dim > 0:
        return min(1.1 * before, by_bright) if signs.knee < -2 * LEAST and not isfinite(by_dim) else 0.0
    bright, dim = (log((leak + 0.1) / (before + 0.1)) ** 2 for leak in (by_bright, by_dim))
    weight = (bright + _BY_BRIGHT) / (bright + _BY_BRIGHT + dim + _BY_DIM)
    if by_dim < by_bright:
        # PID along the frame has little left to lose in dim light. But it lowers Vmp, as no dirt does.
        weight *= max(0.0, min(1.0, 1.5 - knee / by_bright / (0.06 + 1.5 * _wear(signs))))
    return by_bright + weight * (by_dim - by_bright)


def _wear(signs: Signs) -> float:
    return max(signs.wear, 0.0) if isfinite(signs.wear) else _USUAL_WEAR


def _power(signs: Signs) -> float:
    return _POWER - _POWER_PER_WEAR * _wear(signs)


def _dim_power(signs: Signs) -> float:
    return signs.power if isfinite(signs.power) else _power(signs) + _STEEPER


def _moved(signs: Signs, power: float) -> float:
    """The factor to STC. ledger.in_light will take it for a plain leak's, and undo the last term."""
    return float(max(signs.as_leak / signs.brighter, 1e-3) ** power * signs.brighter)
