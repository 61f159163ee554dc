"""Page's CUSUM on one daily value, with bounded daily steps, and a second one that ends the alarm.

A day adds the log-likelihood ratio of "the value has risen by twice the threshold" against "it has not".
Bounding that keeps any short spell, however wild, from raising an alarm.
"""

from math import exp
from typing import NamedTuple

import msgspec

# The log-likelihood ratio that counts as one whole day of evidence: odds of 55 to 1.
_WHOLE_DAY = 4.0
# For Gaussian values, the standard deviation over the mean absolute deviation.
_TO_SIGMA = 1.25
_FIRST_DAYS, _SETTLING_DAYS = 8, 25
_CLEAR_ERROR = 0.9
# A level is noted this many times, this many quiet days apart: as far back as a slow fault may have begun.
_NOTES, _NOTED_DAYS = 5, 14
_LATELY_DAYS, _COSTLY = 8, 0.35


class Rule(NamedTuple):
    """An alarm takes `days` days of clear evidence, and `clearing` days to end.

    A day without the fault takes `forgetting` of a day's evidence away: less than 1 for a fault that shows on
    some days only.
    """

    days: float = 4
    clearing: float = 4
    forgetting: float = 1.0


class Level(msgspec.Struct, array_like=True):
    """What is normal for a value: its running mean over the quiet days, with their scatter and leeway."""

    mean: float = 0.0
    scatter: float = 0.0
    leeway: float = 0.0
    days: int = 0
    # The same, each counted as far as it could be trusted.
    seen: float = 0.0
    # The mean as it was at some earlier times, the latest last.
    earlier: list[float] = []
    # The mean once it had first been learnt well.
    settled: float | None = None

    def learn(self, value: float, error: float, leeway: float, most: float, memory_days: int) -> None:
        """Take in a quiet day, for less if its `error` is large. The mean follows it up to `most`.

        A fault only ever raises a value, so the scatter is judged by the days under the mean.
        """
        trust = min((_CLEAR_ERROR / max(error, 0.1)) ** 2, 1.0)
        self.days, self.seen = self.days + 1, self.seen + trust
        rate, miss = trust / min(self.seen, memory_days), value - self.mean
        if self.seen > 3:
            bound = 4 * self.scatter + 0.1
            miss = max(-bound, min(bound, miss))
        self.mean = min(self.mean + rate * miss, most)
        self.leeway += rate * (leeway - self.leeway)
        if miss < 0 or self.days < _FIRST_DAYS:
            self.scatter += max(rate, 0.08 * trust) * (_TO_SIGMA * abs(miss) - self.scatter)
        if self.settled is None and self.seen >= _SETTLING_DAYS:
            self.settled = self.mean
        if self.days % _NOTED_DAYS == 1:
            self.earlier = [*self.earlier[1 - _NOTES :], self.mean * (self.days > 1)]

    def unsure(self) -> float:
        """How much of the mean is still to be learnt, from 1 to 0."""
        return exp(-self.seen / _FIRST_DAYS)

    def within(self, leeway: float) -> float:
        """The mean, as far as the seasons can explain it.

        So a step is seen at full sensitivity in any season, and a slow ramp once it has gone further.
        """
        return max(-leeway, min(leeway, self.mean))


class Episode(msgspec.Struct, array_like=True):
    """A time of alarm. `peak` is the largest that its size has been."""

    onset: int
    raised: int
    threshold: float
    days: int
    peak: float = 0.0
    kwh: float = 0.0
    cleared: int | None = None


class Watch(msgspec.Struct, array_like=True):
    """The state of one test. `evidence` is in days, for a change: into alarm, or out of it."""

    evidence: float = 0.0
    onset: int = 0
    days: int = 0
    # The energy that has been lost while it was `costing`, until there is an episode to hold it.
    kwh: float = 0.0
    episode: Episode | None = None
    # The running mean of the value, in thresholds. A fault that grows costs energy long before its onset.
    lately: float = 0.0

    def weigh(
        self, time: int, value: float, threshold: float, noise: float, weight: float, rule: Rule
    ) -> bool:
        """Weigh a day that began at `time`. Returns whether the evidence now suffices for a change."""
        gain = 2 * threshold / max(noise, 0.1 * threshold) ** 2 / _WHOLE_DAY
        if noise > (doubt := max(threshold, 0.3 * value)):
            weight *= (doubt / noise) ** 2
        if self.episode:
            step = weight * max(-1, min(1, gain * (0.5 * threshold - value)))
            self.evidence = max(self.evidence + step, 0.0)
            return self.evidence >= rule.clearing - 0.5
        self.add(time, weight * max(-rule.forgetting, min(1, gain * (value - threshold))), rule.days)
        return value > threshold and self.evidence >= rule.days - 0.5

    def follow(self, share: float, weight: float) -> None:
        """Take in a day whose value was this share of the threshold."""
        self.lately += weight * (max(-1.0, min(1.5, share)) - self.lately) / _LATELY_DAYS
        if not self.costing:
            self.kwh = 0.0

    def add(self, time: int, step: float, most: float) -> None:
        """Add evidence for an alarm, or take some away."""
        if self.evidence + step <= 0:
            self.evidence, self.days, self.kwh = 0.0, 0, self.kwh * (self.lately > _COSTLY)
            return
        self.onset = self.onset if self.evidence else time
        self.evidence = min(self.evidence + step, most)
        self.days += step > 0

    def open(self, time: int, threshold: float) -> Episode:
        """Begin an alarm."""
        return self.take(Episode(self.onset, time, threshold, self.days, kwh=self.kwh))

    def take(self, episode: Episode) -> Episode:
        """Carry on an alarm."""
        self.episode, self.evidence, self.days, self.kwh = episode, 0.0, 0, 0.0
        return episode

    def release(self) -> Episode | None:
        """Give up the alarm, if there is one, and all evidence."""
        episode, self.episode, self.evidence, self.days, self.kwh = self.episode, None, 0.0, 0, 0.0
        self.lately = 0.0
        return episode

    def charge(self, kwh: float) -> None:
        """Add lost energy."""
        (self.episode or self).kwh += kwh

    @property
    def active(self) -> bool:
        """Whether there is an alarm, or some evidence for one."""
        return self.episode is not None or self.evidence > 0

    @property
    def costing(self) -> bool:
        """Whether the value has been high for long enough that its energy is counted."""
        return self.active or self.lately > _COSTLY

    @property
    def suspicious(self) -> bool:
        """Whether there is an alarm, or more than a day's evidence for one."""
        return self.episode is not None or self.evidence >= 1.5

    @property
    def coming(self) -> bool:
        """Whether there is more than a day's evidence, but no alarm yet."""
        return self.suspicious and not self.episode
