"""One day as the detector reads it, and what is known of the module or site that it belongs to."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ivwatch.losses.daily import Day
from ivwatch.losses.hourly import Records
from ivwatch.losses.peers import Own
from ivwatch.losses.signs import Losses
from ivwatch.losses.yardsticks import Yardstick
from ivwatch.settings.drift import DriftSettings


class Reading(NamedTuple):
    """A row of peers.Own and of its record, in plain Python values. `day` is a daily.Day of one row."""

    day: Any
    raw: list[float]
    compared: list[bool]
    site_shaded: float
    first: int
    last: int
    disputed: float
    unread: float
    learnt: bool
    typical_w: float


class Shared(msgspec.Struct, array_like=True):
    """What a module takes from its site's day: the losses that day and lately, and in that day's light.

    While the site is `covered`, as by snow, no module is blamed; while it is `patchy`, not as soon.
    """

    losses: Losses = {}
    standing: Losses = {}
    dimming: Losses = {}
    covered: bool = False
    patchy: bool = False


class Subject(NamedTuple):
    """The module or site under one baseline. `frosty` says that snow may have lain during that."""

    settings: DriftSettings
    yardstick: Yardstick = Yardstick()
    bifacial: bool = False
    frosty: bool = False
    has_irradiance: bool = True


def readings(records: Records, own: Own) -> Iterator[Reading]:
    """Each day in turn."""
    days = map(Day._make, zip(*(np.asarray(column).tolist() for column in own.day), strict=True))
    columns = [*own[1:], *(records[name] for name in Reading._fields[len(own) :])]
    return map(Reading, days, *(column.tolist() for column in columns))
