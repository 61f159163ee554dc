"""A module's baseline: its reference, and how its first days departed from that."""

import math
from functools import cached_property

import msgspec
import numpy as np

from ivwatch.fits.model import Array, Points
from ivwatch.losses.reference import FAINT_SUNS, STC_K, Reference

# The step of temperature in the regression: from winter to summer.
SEASON_K = 40.0


class Baseline(msgspec.Struct, dict=True):
    """All that is learnt from a module's first days. `coefficients` go with `conditions`, by departure."""

    reference: Reference
    coefficients: dict[str, list[float]] = {}
    # How far the current strays from the pyranometer under a dull sky, %. The two may see it differently.
    dull: float = 0.0
    # The brightest light that it has seen much of, in suns.
    top_suns: float = math.inf
    # Whether snow may have lain on the ground, and whether there were curves to fit.
    frosty: bool = False
    fitted: bool = True
    # With no thermometer: how much warmer than the reference assumes the cells are likely to have been, K.
    warmer: float = 0.0

    @cached_property
    def stc(self) -> Points:
        """The key points at STC."""
        reference = self.reference
        i_mp, v_mp = reference.peak(1.0, STC_K)
        at = self.conditions(np.minimum([1.0], self.top_suns), np.full(1, reference.typical_k))
        fill, knee = (self.usual(name, at)[0] / 100 for name in ("fill", "knee"))
        ends = np.array([reference.i_sc, reference.v_oc])
        return Points(ends[0], ends[1], i_mp * np.exp(knee - fill), v_mp * np.exp(-knee))

    def conditions(self, suns: Array, kelvin: Array) -> Array:
        """What departures are regressed on: a constant, the temperature, and three functions of the light."""
        reference, suns = self.reference, np.maximum(suns, FAINT_SUNS)
        warmer, usual = np.nan_to_num((kelvin - reference.typical_k) / SEASON_K), reference.typical_suns
        return np.stack(
            [np.ones_like(suns), warmer, np.log(suns / usual), suns - usual, 1 / suns - 1 / usual], -1
        )

    def usual(self, departure: str, conditions: Array) -> Array:
        """How far the module departs from its reference in these conditions when it is sound."""
        return conditions @ self.coefficients.get(departure, np.zeros(conditions.shape[-1]))
