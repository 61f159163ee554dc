"""What a resistance in series, or a leak across the terminals, costs a silicon module of any size.

Each is in units of the sound module's Vmp / Imp, or of its inverse. To first order that is the share of
power lost, and beyond it one table serves all modules to a few parts in a hundred.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ivwatch.fits import model
from ivwatch.fits.model import Array

_SIZES = np.geomspace(1e-4, 1e4, 161)
# Iph, I0, Rs, Gsh and a of a typical module, with a Voc of 1.
_TYPICAL = model.Parameters(*model.floats(1, np.exp(-23), 0.07, 0, 1 / 23))


@cache
def _losses(leak: bool) -> Array:
    sound = model.key_points(*_TYPICAL)
    ohm = sound.v_mp / sound.i_mp
    if leak:
        volts = sound.v_mp * np.geomspace(1e-5, 1, 2000)[:, None]
        left = np.max(volts * (model.current(volts, *_TYPICAL) - volts * _SIZES / ohm), 0)
    else:
        left = model.key_points(*_TYPICAL._replace(rs=_TYPICAL.rs + _SIZES * ohm)).p_mp
    return np.asarray(100 * np.log(sound.p_mp / left))


def loss_of(size: ArrayLike, *, leak: bool) -> Array:
    """The loss by a resistance or a leak of this size."""
    return np.asarray(np.interp(np.asarray(size, float), _SIZES, _losses(leak)))


def size_of(loss: ArrayLike, *, leak: bool) -> Array:
    """The resistance or leak that has this loss. A gain has a negative one."""
    return np.asarray(np.sign(loss) * np.interp(np.abs(loss), _losses(leak), _SIZES))
