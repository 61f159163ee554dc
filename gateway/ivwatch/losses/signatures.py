"""Small losses, told apart by how they change the curve and how they follow the light."""

from math import isfinite

from ivwatch.losses import leaks
from ivwatch.losses.signs import BYPASSED, LARGE, Signs, Split, known

# The loss of Vmp that a series resistance brings, for each part of the power.
_KNEE_PER_SERIES = 0.9
# For each part of the current that is lost, the most voltage that cells keep by being in full light.
VOLTAGE_OF_LIGHT = 0.08
# A part that is under this share of the fill factor's loss is the error of the split.
_NEGLIGIBLE = 0.35
# The knee strays by this much by itself.
_KNEE_NOISE = 0.4
# For each part of the current that is lost: the fill factor that a low ammeter seems to cost, and the most
# of a resistance's that a band of dirt hides.
_BY_AMMETER, _BY_BAND = 0.09, 0.7
# In a light this many times fainter than STC, a resistance costs too little to be seen.
_FAINTEST = 8.0


def washed(fill: float, knee: float, series: float) -> bool:
    """Whether these losses are only the end of the sharp knee that a band of dirt gave the baseline.

    Damage that lowers Vmp also shows in the fit's resistance.
    """
    return fill > 0.5 and knee - series > 0.25 * fill and series < _NEGLIGIBLE * fill


def by_signature(signs: Signs) -> Split:
    """Series resistance costs more in bright light, a leak in dim light, and a weak cell alike in any."""
    current, voltage, fill = known(signs.current), known(signs.voltage), signs.fill
    # With no witness to the light, a band of dirt shows by a knee sharper than the fit's resistance allows.
    if (regained := signs.series - fill) > 0.5 and signs.knee < signs.series - 1:
        signs = signs._replace(dirt=max(signs.dirt, 3 * regained), series=signs.series + 0.15 * regained)
    sure = max(current - signs.current_noise, 0.0)
    series, rest = _resistance(signs, sure)
    leak, rest, leakiness = leaks.share(signs, series, rest)
    # Cells that have lost voltage are taken for hotter ones, whose fill factor would be lower.
    if voltage > BYPASSED and fill < 0.35 * voltage:
        series, leak, rest, voltage = 0.0, 0.0, 0.0, voltage + fill
    if voltage > signs.voltage_noise and -0.4 * voltage < rest < 0.2 * voltage:
        voltage, rest = voltage + rest, 0.0
    # Fewer cells in full light, or the shaded ones among them, keep the voltage and the knee of full light.
    if sure > 0:
        kept = max(min(voltage, 0.0), -VOLTAGE_OF_LIGHT * sure) + rest * (
            rest < 0.5 * sure and (rest > 0 or signs.knee < 0)
        )
        current, rest, voltage = current + kept, rest * (rest >= 0.5 * sure), max(voltage, 0.0)

    # Any leak takes a little of the voltage. PID, which also wears the cells, takes much more.
    shunt = leak * signs.as_leak
    pid = shunt > 0.25 * voltage > 0.04 * shunt
    if shunt > max(leaks.LEAST, 0.25 * voltage):
        shunt, taken = leaks.price(signs, leak, voltage)
        voltage = max(voltage - taken, 0.0)
    losses = {
        "series_resistance": series * signs.as_series,
        "shunt": shunt,
        "mismatch": rest * (signs.as_mismatch if rest > 0 else 1),
        "bypass_diode": 0.0,
    }
    if isfinite(signs.current):
        losses["current_loss"] = current
    if isfinite(signs.voltage):
        losses["voltage_loss"] = voltage * signs.as_voltage
    return Split(losses, pid, leakiness, *leaks.traits(signs, series, leak))


def _resistance(signs: Signs, sure: float) -> tuple[float, float]:
    """The fill factor that a resistance takes, and the rest. `sure` is the current that is surely lost."""
    fill, dirt = signs.fill, max(signs.dirt, sure)
    series = signs.series if isfinite(signs.series) else signs.knee / _KNEE_PER_SERIES
    series = _without_fits(signs) if signs.misshapen > 0.5 else series
    if not isfinite(series) or signs.as_series > _FAINTEST * signs.brighter:
        series = 0.0
    # A band of dirt can hide a resistance from the fill factor, but not from the fit. Nor from Vmp, until the
    # band is thick enough to show plainly.
    short = series - fill - _KNEE_NOISE * (signs.knee > series - 1 and dirt < 2)
    hidden = max(signs.knee - fill, min(_BY_BAND * dirt, short), 0.0)
    series = min(series - _BY_AMMETER * sure * (fill > series / 2), fill + hidden * isfinite(signs.series))
    # A fit takes a part of PID for a resistance.
    leaking = signs.leaning > leaks.LEANING
    negligible = fill * (1 if leaking and signs.dim > 2.5 * fill else _NEGLIGIBLE * (1.6 if leaking else 1))
    if series < min(negligible, 0.6 * signs.resistance or negligible) or series <= 0:
        series = 0.0
    elif series > (1 - _NEGLIGIBLE) * fill and series < fill + _BY_AMMETER * dirt / 4 and not sure:
        series = fill
    rest = fill - series
    # The fit measures it as well as the fill factor does, and is less moved by dirt.
    if series > 0.8 * fill and signs.misshapen < 0.5 and abs(signs.series - series) < 0.5 * series:
        series = (series + signs.series) / 2
    if signs.misshapen < 0.3 and not signs.dim > max(rest, 1) and washed(rest, signs.knee, signs.series):
        rest = 0.0
    return series, rest


def _without_fits(signs: Signs) -> float:
    """A little dirt spoils the fits. A resistance still lowers Vmp, and still spares the dim hours."""
    fill = signs.fill
    spares_dim = signs.dim < 0.75 * fill and signs.knee > 0.5 * fill
    spares_dim &= signs.uneven < (0.5 if fill > LARGE else 0.8)
    leaking = signs.leaning > leaks.LEANING or signs.voltage > max(2 * signs.voltage_noise, 0.1 * fill)
    series = signs.knee / _KNEE_PER_SERIES * (spares_dim and not leaking)
    # One that is known stays, if Vmp allows it or a second fault has come on top of it.
    room = fill / 1.3 if fill > 1.3 * signs.resistance else 1.5 * max(signs.knee, 0.0) / _KNEE_PER_SERIES
    refuted = signs.uneven > 0.5 and signs.resistance > max(1.3 * fill, LARGE)
    return max(series, min(signs.resistance, room) * (not refuted))
