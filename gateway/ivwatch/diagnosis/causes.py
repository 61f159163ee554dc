"""The alarms about steady losses: one for each fault, whatever the days make of its cause."""

from math import isfinite, nan

import msgspec

from ivwatch.alarm import CAUSES
from ivwatch.days import DAY_S
from ivwatch.diagnosis.cusum import Episode, Rule, Watch
from ivwatch.diagnosis.normal import Excess, Limit, Normal
from ivwatch.diagnosis.reading import Reading
from ivwatch.diagnosis.trend import faded, present, usual
from ivwatch.losses import ledger
from ivwatch.losses.signs import LARGE, Losses, Signs

# On a real module the fit can stray for three days and then return. Peers' light has no such spells.
_RULE = Rule()
_RULES = {
    "mismatch": Rule(forgetting=0.5),
    "bypass_diode": Rule(2, 2),
    "no_output": Rule(2, 2),
    "low_output": Rule(2, 2),
}
_BY_PEERS = Rule(3, 4)
_OF_FILL = ("series_resistance", "shunt", "mismatch")
# Two causes that no one small fault has; and the pairs that none has if the knee is sharp.
_UNRELATED = {"series_resistance", "current_loss"}
_NOT_OF_DIRT = [{"mismatch", "shunt"}, {"mismatch", "voltage_loss"}]
_BYPASSED = 12.0
# A day with the first error counts half towards a small loss. A current with the second is not known.
_CLEAR, _VAGUE = 0.7, 4.0
# The same for a large loss, as a share of it.
_CLEAR_SHARE = 0.03
_FAINT_BAND = 0.35
_STEP = 1.6
# A large loss is an alarm on its second sunny day. The day it began counts if its last hour shows it.
_SEVERE_DAYS = 1.5
_SEVERE_DAYS_IF_PATCHY = 4.0
_AT_DUSK = 0.6
# Losses that begin within this time are one fault.
_TOGETHER_S = 6 * DAY_S
_RECENT_DAYS = 8
_LEANING_DAYS, _SHARP = 6, 0.6
# A share of each other loss that may be mistaken for a cause's own.
_CROSSTALK = 0.06
# A loss that may be a leak or a weak cell must be larger by this much, by when it is plainer which.
_UNNAMED = 0.4


class Causes(msgspec.Struct, array_like=True):
    """A watch on each cause, and the losses of the last days that could be judged."""

    watches: dict[str, Watch] = msgspec.field(default_factory=lambda: {cause: Watch() for cause in CAUSES})
    # (time, weight, losses)
    recent: list[tuple[int, float, Losses]] = []
    # The same of a large loss that is not yet an alarm, and may be one day's snow.
    unconfirmed: list[tuple[int, float, Losses]] = []
    # The losses of the last day, as they were booked.
    latest: Losses = {}
    # The relative noise of each open alarm's cause.
    noise: Losses = {}
    # The evidence for a large loss, whatever its cause; and once that is an alarm, the cause that holds it.
    pending: Watch = msgspec.field(default_factory=Watch)
    severe: str = ""
    # Another cause that the last day of a large loss named.
    rival: str = ""
    # Causes that are part of another's alarm.
    merged: dict[str, str] = {}
    # The share of the last days with a leak that bore the mark of PID.
    pid: float = 0.4
    # See Signs.
    leaning: float = 0.0
    wear: float = nan
    power: float = nan
    # Whether the loss to a weak cell or a band of dirt has come with a sharper knee, as no leak does.
    no_leak: bool = False
    # The peaks of the alarms that were small until a large loss came on top.
    former: Losses = {}

    @property
    def large(self) -> bool:
        """Whether there is a large loss, an alarm yet or not."""
        return bool(self.severe or self.unconfirmed)

    def peak(self, cause: str) -> float:
        """That of its open alarm, before any large loss came on top; 0 if there is none."""
        episode = self.watches[cause].episode
        return self.former.get(cause, episode.peak) if episode else 0.0

    def split(self, signs: Signs, weight: float, brighter: float) -> tuple[Losses, bool]:
        """A day's losses by cause, in the light of what the days before have shown, and the mark of PID."""
        resistance, leak = (
            max(self._size(cause) or 0.0, 0.0) if self.watches[cause].suspicious else 0.0
            for cause in ("series_resistance", "shunt")
        )
        losses, pid, leakiness, wear, power = ledger.split(
            signs._replace(
                leaning=self.leaning,
                resistance=resistance / signs.as_series / brighter if resistance else 0.0,
                leak=leak * brighter,
                wear=self.wear,
                power=self.power,
                brighter=brighter,
            )
        )
        rate = weight / _LEANING_DAYS
        self.wear, self.power = _follow(self.wear, wear, rate), _follow(self.power, power, rate / 2)
        self.leaning += rate * (leakiness - self.leaning if isfinite(leakiness) else -self.leaning / 2)
        sharp = self.leaning < -_SHARP / 2 and signs.knee < -_SHARP
        self.no_leak = self.watches["mismatch"].active and (self.no_leak or sharp)
        return losses, pid

    def weigh(
        self,
        reading: Reading,
        excess: Excess,
        losses: Losses,
        pid: bool,
        normal: Normal,
        *,
        small: bool,
        slow: bool,
    ) -> list[tuple[str, Episode]]:
        """Weigh a day, and return the episodes that it ends. Without `small`, only large ones count."""
        if not losses:
            return []
        losses = dict(losses)
        for cause, holder in self.merged.items():
            if cause in losses:
                losses[holder] = losses.get(holder, 0.0) + max(losses[cause], 0.0)
                losses[cause] = 0.0
        total, largest = sum(x for x in losses.values() if x > 0), max(losses, key=losses.__getitem__)
        limit = excess.current if largest == "current_loss" else excess.fill
        noise = limit.noise if largest != "no_output" else 0.0
        weight = max(excess.current.weight, excess.fill.weight, 0.6 * reading.day.sunny)
        if total < LARGE and excess.current.noise > max(_VAGUE, 0.3 * losses.get("current_loss", 0)):
            losses.pop("current_loss", None)
            total = sum(x for x in losses.values() if x > 0)
        doubted = self.severe or (self.rival if self.unconfirmed else "")
        # A loss that was seen only at dusk may be of any cause.
        if not doubted and self.pending.evidence >= _AT_DUSK and reading.day.sunny < 0.5:
            doubted = "current_loss"
        if total < LARGE and doubted and not _shows(doubted, losses, excess.signs):
            return []
        if total > (0.7 * LARGE if self.severe else LARGE):
            weight = min(weight / 0.6, 1.0) * (1.0 if total - 2 * noise > 0.7 * LARGE else 0.25)
            trust = 1 / (1 + (noise / (_CLEAR_SHARE * total)) ** 2)
            self._weigh_large(
                reading, losses, largest, weight, trust, _SEVERE_DAYS_IF_PATCHY if slow else _SEVERE_DAYS
            )
            ended = []
        else:
            self.recent, self.unconfirmed, self.severe = [] if self.severe else self.recent, [], ""
            self.pending.add(reading.first, -2 * weight, _SEVERE_DAYS)
            trust = 1 / (1 + (noise / _CLEAR) ** 2 + (self._band(excess.signs) / _FAINT_BAND) ** 2)
            self.recent = self._with_day(self.recent, reading, weight, losses, trust)
            ended = self._weigh_small(reading, excess, losses, normal) if small else []
        for cause, watch in self.watches.items():
            if watch.episode:
                watch.episode.peak = max(watch.episode.peak, self._size(cause) or 0.0)
        if losses.get("shunt", 0) > 0.5:
            self.pid += (pid - self.pid) / 5
        return ended

    def foresee(self, time: int, kwh: float) -> None:
        """The last bright hour of a day had a large loss."""
        if not self.severe and not self.pending.evidence:
            self.pending.add(time, _AT_DUSK, _SEVERE_DAYS)
            self.pending.charge(kwh)

    def costing(self) -> Losses:
        """The last known losses of the causes for which there is some evidence."""
        if self.large:
            return self.latest
        return {cause: self._cost(cause) for cause, watch in self.watches.items() if watch.costing}

    def charge(self, lost_kwh: Losses) -> None:
        """Add a day's lost energy to the alarms, and to those that may come."""
        for cause, kwh in lost_kwh.items():
            watch = self.watches[cause]
            if watch.costing:
                watch.charge(kwh)
            if not watch.episode:
                (self.watches[self.severe] if self.severe else self.pending).charge(kwh)

    def standing(self) -> Losses:
        """The losses as they stand, by the last days."""
        return {cause: size for cause in CAUSES if (size := self._size(cause)) is not None}

    def _band(self, signs: Signs) -> float:
        """How plainly a band of dirt shows beside a resistance or a leak, whose price it spoils."""
        if self.watches["series_resistance"].suspicious:
            return max(signs.misshapen, 0.7 * signs.fill - signs.knee - 0.3, 0.0)
        return max(-signs.knee, 0.0) if self.watches["shunt"].suspicious else 0.0

    def _cost(self, cause: str) -> float:
        """A current is lost alike in any light, and one day knows it less well than several."""
        if cause == "current_loss" and self.watches[cause].episode:
            return self._size(cause) or 0.0
        return next((losses[cause] for *_, losses in reversed(self.recent) if cause in losses), 0.0)

    def _size(self, cause: str) -> float | None:
        days = [(time, weight, losses[cause]) for time, weight, losses in self.recent if cause in losses]
        if not days:
            return None
        return present(days, self.noise.get(cause, 1.0)) if self.watches[cause].episode else usual(days)

    def _with_day(
        self,
        days: list[tuple[int, float, Losses]],
        reading: Reading,
        weight: float,
        losses: Losses,
        trust: float,
    ) -> list[tuple[int, float, Losses]]:
        self.latest = losses
        if weight <= 0.15 and days:
            return days
        # The brighter the day, the less its losses had to be moved to STC.
        moved = min(reading.day.light, 1.0) if reading.day.light > 0 else 1.0
        if len(days) >= _RECENT_DAYS:
            # A dull spell must not push out the last bright days, unless they came before the loss.
            onset = max(
                (watch.onset for watch in self.watches.values() if watch.active and not watch.episode),
                default=0,
            )
            least = min(days, key=lambda day: (day[0] > onset, day[1] * faded(day[0] - reading.last)))
            days = [day for day in days if day is not least]
        return [*days, (reading.last, trust * max(weight * moved**3, 0.01), losses)]

    def _weigh_large(
        self, reading: Reading, losses: Losses, cause: str, weight: float, trust: float, days: float
    ) -> None:
        """All of the loss is one cause's, but for what smaller alarms had before. Those wait meanwhile."""
        # In dull light one fault can pass for another.
        cause = cause if weight >= 0.5 or not self.severe else self.severe
        if self.severe and cause != self.severe and cause == self.rival:
            self._rename(self.severe, cause)
            self.severe = cause
        self.rival, losses = cause, self._as_one(losses, self.severe or cause)
        if self.severe:
            self.recent = self._with_day(self.recent, reading, weight, losses, trust)
            return
        self.unconfirmed = self._with_day(self.unconfirmed, reading, weight, losses, trust)
        self.pending.add(reading.first, weight, days)
        if self.pending.evidence >= days:
            self._raise_large(reading, cause)

    def _as_one(self, losses: Losses, holder: str) -> Losses:
        others = {
            other: min(watch.episode.peak, max(losses.get(other, watch.episode.peak), 0.0))
            for other, watch in self.watches.items()
            if watch.episode and other != holder
        }
        return {
            **dict.fromkeys(losses, 0.0),
            **others,
            holder: max(sum(losses.values()) - sum(others.values()), 0.0),
        }

    def _raise_large(self, reading: Reading, cause: str) -> None:
        open_ones = {other: watch.episode.peak for other, watch in self.watches.items() if watch.episode}
        grown = max(open_ones, key=open_ones.__getitem__, default="")
        if cause in open_ones:
            self.watches[cause].evidence = 0.0
            self.former = {cause: open_ones[cause]} | self.former
        elif grown and open_ones[grown] > LARGE / 2:
            self._rename(grown, cause)
        else:
            self.watches[cause].take(self.pending.open(reading.last, LARGE))
        self.pending.release()
        self.severe = cause
        # The days that led to it may have named other causes.
        self.recent = [
            (time, weight, self._as_one(losses, cause)) for time, weight, losses in self.unconfirmed
        ]
        self.unconfirmed, self.noise[cause] = [], 0.1
        for watch in self.watches.values():
            if not watch.episode:
                watch.release()

    def _weigh_small(
        self, reading: Reading, excess: Excess, losses: Losses, normal: Normal
    ) -> list[tuple[str, Episode]]:
        ended, total = [], sum(loss for loss in losses.values() if loss > 0)
        for cause, watch in self.watches.items():
            loss = losses.get(cause, 0.0 if cause in ("no_output", "low_output") else None)
            if loss is None or (loss < 0.1 and not watch.active and watch.lately < 0.1):
                continue
            limit = _limit(cause, excess, reading)
            threshold = limit.threshold + _CROSSTALK * (total - max(loss, 0.0))
            watch.follow(loss / threshold, limit.weight)
            if loss < threshold and not watch.active:
                continue
            if cause in ("shunt", "mismatch") and not watch.episode:
                threshold += _UNNAMED * max(1 - 2 * abs(self.leaning), 0.0)
            rule = _BY_PEERS if limit.factor in (2, 3) else _RULES.get(cause, _RULE)
            weight, episode = limit.weight or reading.day.sunny * (cause in _RULES), watch.episode
            if episode:
                self.noise[cause] = limit.noise / max(loss, threshold)
                # The seasons have moved the normal level unseen; a repair still takes most of the loss away.
                peak = self.peak(cause)
                threshold += 2 * min(reading.day.leeway[limit.factor], 0.2 * peak) * (peak > 4 * threshold)
                weight *= 1 + (peak > LARGE and cause not in _RULES)
            if not watch.weigh(reading.first, loss, threshold, limit.noise, weight, rule):
                continue
            if episode and cause in _OF_FILL and any(self.watches[other].coming for other in _OF_FILL):
                # It is about to be raised under another name.
                watch.evidence = rule.clearing - 1
            elif episode:
                watch.release()
                episode.cleared = reading.last
                self.former.pop(cause, None)
                self.merged = {part: holder for part, holder in self.merged.items() if holder != cause}
                ended.append((cause, episode))
            else:
                self.noise[cause] = limit.noise / max(loss, threshold)
                self._raise_small(reading, cause, losses, threshold)
                # What came in one step has not been taken for the season. And a module alone needs its
                # seasons, unless the loss came so gently as to be a ramp.
                first = next((day[cause] for *_, day in self.recent if cause in day), loss)
                step = min(first, loss) > max(_STEP * threshold, 0.7 * loss)
                alone = not (reading.compared[limit.factor] or normal.has_peers(reading))
                if not step and not (alone and (loss >= _STEP * threshold or cause == "current_loss")):
                    hidden = normal.distrust(limit.factor, reading)
                    hidden += normal.distrust(excess.voltage.factor, reading) if cause == "shunt" else 0.0
                    self.recent = [
                        (time, weight, {**day, cause: day[cause] + hidden} if cause in day else day)
                        for time, weight, day in self.recent
                    ]
        return ended

    def _raise_small(self, reading: Reading, cause: str, losses: Losses, threshold: float) -> None:
        watch = self.watches[cause]
        for other, known in self.watches.items():
            pair = {cause, other}
            if not known.episode or pair == _UNRELATED or (self.no_leak and pair in _NOT_OF_DIRT):
                continue
            together = abs(known.episode.onset - watch.onset) < _TOGETHER_S
            # An alarm whose loss went just as this one came is this one.
            gone = known.evidence >= 1 and losses.get(other, 0.0) < 0.5 * known.episode.peak
            if (gone and reading.last - watch.onset < 3 * _TOGETHER_S and _akin(cause, other)) or (
                together and losses[cause] > losses.get(other, 0.0)
            ):
                self._rename(other, cause)
                self.merged |= {other: cause} if together else {}
                return
            if together:
                known.charge(watch.kwh)
                watch.release()
                self.merged[cause] = other
                return
        onset = watch.onset
        watch.open(reading.last, threshold)
        self.recent = [day for day in self.recent if day[0] >= onset]

    def _rename(self, old: str, new: str) -> None:
        episode, watch = self.watches[old].release(), self.watches[new]
        assert episode
        episode.kwh += watch.kwh
        self.former.pop(old, None)
        if watch.episode:
            # The new cause has an alarm already, so the old one's stays, to clear by itself.
            self.watches[old].take(episode)
            return
        watch.take(episode)
        self.merged = {
            part: new if holder == old else holder for part, holder in self.merged.items() if part != new
        }
        self.recent = [
            (time, weight, {**losses, old: 0.0, new: losses.get(old, 0.0) + losses.get(new, 0.0)})
            for time, weight, losses in self.recent[-2:]
        ]


def _follow(mean: float, value: float, rate: float) -> float:
    """A running mean, where either may be unknown."""
    if not isfinite(mean + value):
        return value if isfinite(value) else mean
    return mean + rate * (value - mean)


def _shows(cause: str, losses: Losses, signs: Signs) -> bool:
    """Whether a day could have shown this loss. If not, it cannot say that the loss is gone."""
    if cause in ("current_loss", "no_output"):
        return "current_loss" in losses
    if cause == "bypass_diode" and not isfinite(signs.voltage):
        return isfinite(signs.working) and max(signs.uneven, signs.misshapen) <= 0.5
    # In dull light a leak takes so much that a resistance cannot show beside it.
    return signs.fill < LARGE if cause == "series_resistance" else isfinite(signs.fill)


def _akin(one: str, other: str) -> bool:
    """Whether a fault that looked like the `other` can be the `one`. Washed-off dirt is no resistance."""
    if {one, other} == {"mismatch", "voltage_loss"} or (one, other) == ("series_resistance", "mismatch"):
        return False
    return "current_loss" not in (one, other) or "mismatch" in (one, other) or "_output" in one + other


def _limit(cause: str, excess: Excess, reading: Reading) -> Limit:
    if cause == "current_loss":
        return excess.current
    if cause == "voltage_loss":
        return excess.voltage
    limit, day = excess.shapes.get(cause, excess.fill), reading.day
    if cause in _OF_FILL:
        moved = day.as_series if cause == "series_resistance" else day.as_leak if cause == "shunt" else 1.2
        return limit._replace(noise=limit.noise * moved)
    return Limit(limit.factor, _BYPASSED, 0.0, max(limit.weight, excess.current.weight))
