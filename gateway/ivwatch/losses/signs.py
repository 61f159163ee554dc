"""What the ledger reads of a day, and what it makes of that."""

from math import isfinite, nan
from typing import NamedTuple

# Losses by cause. A cause that is absent could not be judged.
Losses = dict[str, float]

# A loss of 22 %, which needs no cause to be an alarm; and one of 99 %.
LARGE = 25.0
NOTHING_LEFT = 460.0
# From this loss of voltage on, a string of cells may be bypassed.
BYPASSED = 15.0


class Signs(NamedTuple):
    """A day's steady losses beyond what is normal, and the shape of its curves. See daily.Day.

    `dirt` is the loss of current that is beyond doubt, shared with the site or not. `current_noise` and
    `voltage_noise` are the sizes under which those losses may be chance. `shape` is the loss of fill factor
    over the day's whole energy. From earlier days come `leaning`, `wear` and `power`, the means of what
    Split has of them, and the losses to a `resistance` or a `leak` that is known already. STC is `brighter`
    than the baseline's full sun.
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
    leak: float = 0.0
    wear: float = nan
    brighter: float = 1.0
    power: float = nan


class Split(NamedTuple):
    """The losses by cause, and whether they bear the mark of potential-induced degradation (PID).

    `leakiness` is this day's own word on its curves: from -1 for a weak cell to 1 for a leak, or NaN. Of a
    leak, `wear` is the share of its loss that the fit takes for a resistance, and `power` that of the light's
    inverse by which the loss grows from the bright hours to the dim.
    """

    losses: Losses
    pid: bool = False
    leakiness: float = nan
    wear: float = nan
    power: float = nan


def bounded(word: float) -> float:
    """From -1 to 1."""
    return max(-1.0, min(1.0, known(word)))


def known(loss: float) -> float:
    """0 in place of NaN."""
    return loss if isfinite(loss) else 0.0
