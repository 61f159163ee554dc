"""What is normal for a module in this season, and so by how much a day is beyond it."""

from math import isfinite, nan
from typing import NamedTuple

import msgspec

from ivwatch.days import DAY_S, YEAR_DAYS
from ivwatch.diagnosis import ground
from ivwatch.diagnosis.cusum import Level
from ivwatch.diagnosis.reading import Reading, Subject
from ivwatch.losses.daily import Factor
from ivwatch.losses.signs import LARGE, Losses, Signs

_CURRENT, _VOLTAGE, _LIGHT, _WARMTH, _FILL, _KNEE, _SERIES, _DIM = map(int, Factor)
# The least threshold of each factor, with peers and without, before the setting `least_loss_percent`.
_FLOORS = {
    _CURRENT: (1.0, 2.4),
    _LIGHT: (1.1, LARGE),
    _VOLTAGE: (0.8, 1.0),
    _WARMTH: (0.85, LARGE),
    _FILL: (0, 0),
    _SERIES: (0.9, 0.9),
}
# Weather comes in spells, so the errors of a module alone last for days. Against peers they do not.
_SIGMAS = (1.5, 2.2)
# A leak costs at least this many times as much in the dim hours as at STC.
_DIM_GAIN = 2.5
# A sound module loses no more than this in them, over the day's energy.
_MOST_DIMMER = 0.6
# The fit's resistance strays by this much, however steady it has been.
_FIT_STRAYS = 0.3
# The most by which a sensor and the peers disagree on the light for no reason.
_WILD = 1.5
_CLOUDY = 1.3
# Rear gain changes with the ground, and differs along a row by this share of it.
_REAR_GAIN = 1.0
_UNEVEN_REAR_GAIN = 0.25
# The seasons move the current and the voltage; the curve's shape hardly.
_MEMORY_DAYS = (14, 20, 20, 30, 60, 60, 60, 60)
# The share of the ageing that each factor shows, with peers and without. Modules age at different rates.
_AGEING = {_CURRENT: (0.4, 1.0), _LIGHT: (0.4, 0.4), _VOLTAGE: (0.12, 0.3), _WARMTH: (0.12, 0.12)}
# Once a module's place among its peers is known, its current may drift by this share of the leeway.
_DRIFT = {_CURRENT: 0.25, _LIGHT: 0.1}
# A module that has lost its peers for a day is not suddenly to blame for the site's soiling.
_PEERS_REMEMBERED_S = 14 * DAY_S


class Limit(NamedTuple):
    """How a cause is weighed on a day: from which factor, against what, how uncertainly, and for how much."""

    factor: int
    threshold: float
    noise: float
    weight: float

    def at_most(self, threshold: float, noise: float) -> "Limit":
        """The same, where another witness may be the keener."""
        return self._replace(threshold=min(self.threshold, threshold), noise=min(self.noise, noise))


class Excess(NamedTuple):
    """A day beyond the normal. `aged` is the loss that is normal only because it is age.

    `shapes` has a limit for each cause that shows more plainly elsewhere than in the `fill` factor.
    """

    signs: Signs
    current: Limit
    voltage: Limit
    fill: Limit
    shapes: dict[str, Limit]
    aged: Losses


def aged_by(subject: Subject, age_days: int) -> float:
    """The most current that age may have taken since the baseline."""
    return subject.settings.ageing_percent_per_year * max(age_days, 0) / YEAR_DAYS


class Normal(msgspec.Struct, array_like=True):
    """A level for each Factor, and when the current last had peers."""

    levels: list[Level] = msgspec.field(default_factory=lambda: [Level() for _ in Factor])
    had_peers: int = 0
    # How much more fill factor a quiet day's whole energy loses than its bright hours do.
    dimmer: float = 0.0

    def excess(
        self, reading: Reading, subject: Subject, age_days: int, spoilt: set[Factor | None], *, snow: bool
    ) -> Excess:
        """The sensors behind the `spoilt` factors are passed over for the peers. `snow` may lie."""
        day, levels = reading.day, self.levels
        ageing = aged_by(subject, age_days)
        values, aged = list(day.value), [0.0] * len(levels)
        normals = [x.within(max(leeway, x.leeway)) for x, leeway in zip(levels, day.leeway, strict=True)]
        for at, (level, normal) in enumerate(zip(levels, normals, strict=True)):
            if at in _AGEING:
                most = ageing * _AGEING[at][not reading.compared[at]]
                aged[at] = max(-most * reading.compared[at], min(most, level.mean - normal))
            values[at] -= normal + aged[at]

        if reading.learnt and age_days <= 0:
            # The site's scale of light changes while its modules learn theirs.
            values[_LIGHT] = nan
        if reading.compared[_CURRENT] and isfinite(values[_CURRENT]):
            self.had_peers = reading.last
        elif values[_CURRENT] < LARGE and (self.has_peers(reading) or (snow and values[_CURRENT] < -2.5)):
            # Nor does the light off the snow say anything of the module.
            values[_CURRENT] = values[_LIGHT] = nan
        # A sensor that goes wild is no loss, if the peers say so.
        apart = min(_WILD + 3 * day.error[_LIGHT] + day.leeway[_LIGHT], LARGE / 2)
        wild = reading.compared[_LIGHT] and values[_CURRENT] > values[_LIGHT] + apart
        by_sensor = isfinite(day.value[_CURRENT]) and _CURRENT not in spoilt and not wild
        by_thermometer = isfinite(values[_VOLTAGE]) and _VOLTAGE not in spoilt
        current = self._limit(reading, subject, _CURRENT if by_sensor else _LIGHT)
        voltage = self._limit(reading, subject, _VOLTAGE if by_thermometer else _WARMTH)
        dirt = reading.raw[_CURRENT] - levels[_CURRENT].within(day.leeway[_CURRENT]) - 1
        signs = Signs(
            *(values[current.factor], values[voltage.factor], values[_FILL], values[_KNEE]),
            *(values[_SERIES], values[_DIM]),
            *(day.as_series, day.as_leak, day.as_mismatch, day.working, day.uneven, day.misshapen),
            *(day.low_voltage, day.contrast, dirt if dirt > 0 else 0.0),
            *(max(current.threshold, 2 * current.noise), 0.2 + voltage.noise, day.as_voltage),
            day.fill_of_energy - self.dimmer - normals[_FILL],
        )
        losses = {"current_loss": aged[current.factor], "voltage_loss": aged[voltage.factor]}
        fill = self._limit(reading, subject, _FILL)
        # What unsettles the fill factor, such as dirt, need hide no leak from the dim hours, and no
        # resistance from the fit.
        shapes = {}
        by_dim = max(subject.settings.least_loss_percent, _SIGMAS[1] * levels[_DIM].scatter / _DIM_GAIN)
        if signs.dim > _DIM_GAIN * by_dim:
            noise = max(levels[_DIM].scatter / _DIM_GAIN, day.error[_FILL])
            shapes["shunt"] = fill.at_most(by_dim, noise)
        if signs.series > 0 and max(signs.knee, signs.dirt) > 0.7 * signs.series:
            fit = self._limit(reading, subject, _SERIES)
            shapes["series_resistance"] = fill.at_most(fit.threshold, max(fit.noise, _FIT_STRAYS))
        return Excess(signs, current, voltage, fill, shapes, losses)

    def has_peers(self, reading: Reading) -> bool:
        """Whether the current has been compared with peers lately."""
        return reading.last - self.had_peers < _PEERS_REMEMBERED_S

    def learn(self, reading: Reading, factors: list[int], ageing: float) -> None:
        """Take the day as quiet in these factors, where it is a clear witness."""
        day = reading.day
        fill, more = self.levels[_FILL], day.fill_of_energy - day.value[_FILL]
        # Later on, more could be the beginning of PID.
        if _FILL in factors and fill.settled is None and abs(more) < _MOST_DIMMER:
            self.dimmer += (more - self.dimmer) / (fill.days + 1)
        for at in factors:
            level, value = self.levels[at], day.value[at]
            clear = day.weight[_FILL if at == _DIM else at] >= 0.5 and day.error[at] <= 3
            # What a band of dirt gives back is not normal.
            clear &= (
                at < _FILL or day.value[_FILL] > -0.3 - day.leeway[_FILL] - 2 * self.levels[_FILL].scatter
            )
            if clear and abs(value - level.mean) < 3 + 3 * level.scatter + day.leeway[at] * level.unsure():
                most = max(day.leeway[at], level.leeway) + ageing * (at in _AGEING) + 0.2
                if at in _DRIFT and reading.compared[at] and level.settled is not None:
                    most = min(most, level.settled + 0.3 + 0.4 * ageing + _DRIFT[at] * day.leeway[at])
                level.learn(
                    value, day.error[at] * (at in (_CURRENT, _LIGHT)), day.leeway[at], most, _MEMORY_DAYS[at]
                )

    def forget(self, factor: int) -> None:
        """Learn this factor's level anew."""
        self.levels[factor] = Level(scatter=self.levels[factor].scatter)

    def distrust(self, factor: int, reading: Reading) -> float:
        """A fault has been found, so what was taken for the season may have been its beginning.

        Returns how much that was.
        """
        level = self.levels[factor]
        leeway = max(reading.day.leeway[factor], level.leeway)
        before = level.within(leeway)
        # With a sensor or by its peers, it is the same current, or the same voltage.
        for at in range(_FILL, len(self.levels)) if factor == _FILL else range(factor % 2, _FILL, 2):
            one = self.levels[at]
            # A gain in the fill factor was a band of dirt.
            least = 0.0 if factor == _FILL else one.mean - 1
            one.mean = min(one.mean, max(min(one.earlier, default=0.0), least))
        return before - level.within(leeway)

    def _limit(self, reading: Reading, subject: Subject, at: int) -> Limit:
        day, level, alone = reading.day, self.levels[at], not reading.compared[at]
        threshold = max(
            _FLOORS[at][alone], subject.settings.least_loss_percent, _SIGMAS[alone] * level.scatter
        )
        # The quiet days cannot vouch for conditions further from the baseline's than their own.
        threshold += 0.5 * max(day.leeway[at] - level.leeway, 0)
        if at in (_LIGHT, _WARMTH):
            # A module's place among its peers is at first known only as well as the baseline showed it.
            threshold += day.leeway[at] * max(level.unsure(), 0.2 * (at == _LIGHT))
        if subject.bifacial and at in (_CURRENT, _LIGHT):
            shared = abs(reading.raw[at] - day.value[at])
            if alone:
                threshold += ground.MOST if subject.frosty else _REAR_GAIN
            else:
                threshold += _UNEVEN_REAR_GAIN * shared if isfinite(shared) else _REAR_GAIN / 2
        # Under broken cloud, the peers' light errs by more than its hours show.
        error = day.error[at] * (_CLOUDY if at == _LIGHT and day.error[at] > threshold / 2 else 1)
        return Limit(at, min(threshold, LARGE), max(error, level.scatter), day.weight[at])
