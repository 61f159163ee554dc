"""The third stage: the detector runs over a module's days, or a site's. The ledger and alarms follow."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import msgspec

from ivwatch.alarm import CAUSES, Finding
from ivwatch.days import DAY_S, NEVER
from ivwatch.diagnosis import outlook
from ivwatch.diagnosis.findings import Prices
from ivwatch.diagnosis.reading import Shared, Subject, readings
from ivwatch.diagnosis.summary import Account, day_columns, summarise
from ivwatch.drift.reducing import decode_baseline
from ivwatch.drift.run import Run
from ivwatch.losses import peers
from ivwatch.losses.degradation import MONTH_DAYS, Rate, degradation_rate
from ivwatch.losses.hourly import Records, blank, unpack
from ivwatch.losses.learning import LEAST_SWEEPS
from ivwatch.losses.yardsticks import Yardstick, decode_yardstick
from ivwatch.store import Connection, alarms, changes, history, sites
from ivwatch.store.changes import HISTORY, LIVE
from ivwatch.store.history import Row

# The checkpoint trails the last day by this many, which is longer than an outbox holds. Later days are run
# again each time; a change to an earlier one runs the whole history again.
_TRAIL_DAYS = 10
_LOSSES = ("expected_w", "loss_w", "loss_percent", *(f"{cause}_w" for cause in CAUSES), *outlook.COLUMNS)
_NO_COMMON = blank(1, peers.COMMON).tobytes()
_NOTHING_SHARED = Shared()
_decode_shared = msgspec.msgpack.Decoder(Shared).decode


class _Pass:
    """A pass from a stored checkpoint, or from the start, that saves the next checkpoint as it goes by.

    While a history is `redoing`, it may not all be there. A pass from the start is then provisional: it may
    add an alarm that the new days have raised and that is still open, and changes no other.
    """

    def __init__(
        self, run: Run, stored: bytes | None, from_day: int, last_day: int, *, redoing: bool
    ) -> None:
        day, self.account = (
            msgspec.msgpack.decode(stored, type=tuple[int, Account]) if stored else (-1, Account())
        )
        if day >= from_day:
            day, self.account = -1, Account()
        self.first_day, self.trailing_day = day + 1, max(last_day - _TRAIL_DAYS, day)
        self.provisional = run.lane == LIVE and redoing and day < 0
        self.findings: list[Finding] = []
        self.checkpoint: bytes | None = None
        self._quiet, self._from_day = run.lane == HISTORY, from_day

    def approach(self, day: int) -> None:
        """Call before the account takes `day` in."""
        if day > self.trailing_day and self.checkpoint is None and not self.provisional:
            self.checkpoint = msgspec.msgpack.encode((self.trailing_day, self.account))

    def store(self, connection: Connection, owner: int | str) -> bool:
        """Store the findings, and return whether any was. Alarms that had cleared before the pass stay."""
        start = self.first_day * DAY_S
        stored = alarms.judged_alarms(connection, owner, start)
        findings = [found for found in self.findings if found.cleared is None or found.cleared >= start]
        if self.provisional:
            fresh = [x for x in findings if x.cleared is None and x.raised >= self._from_day * DAY_S]
            stored, findings = [], [x for x in fresh if not any(alarms.is_same(row, x) for row in stored)]
        alarms.reconcile(connection, owner, stored, findings, quiet=self._quiet)
        return bool(findings)


def find(connection: Connection, run: Run) -> int | None:
    """A module that is to be judged, and whose site has been compared."""
    return changes.module_to_judge(connection, run.lane)


def step(connection: Connection, run: Run, module_id: int) -> None:
    """Judge a module, and write its days and its summary."""
    module = history.subject(connection, module_id)
    from_day, redoing = getattr(module, run.lane.column), module.redo_from is not None
    one = _Pass(run, module.checkpoint, from_day, module.last_day or 0, redoing=redoing)
    epochs = [epoch for epoch in history.epochs(connection, module_id) if epoch.until_day >= one.first_day]
    days = {}
    for epoch, after in zip(epochs, [*epochs[1:], None], strict=True):
        baseline = decode_baseline(epoch.model)
        yardstick = decode_yardstick(epoch.yardstick, epoch.p_mp)
        sensed = not baseline or baseline.reference.has_irradiance
        subject = Subject(
            run.settings, yardstick, module.bifacial, bool(baseline and baseline.frosty), sensed
        )
        first_day, account = max(epoch.from_day, one.first_day), one.account
        prices = Prices(yardstick, baseline, account.brighter())
        rows = history.load_days(connection, module_id, module.judged_in, first_day, epoch.until_day - 1)
        records, common = records_of(rows)
        offsets = peers.unpack_offsets([epoch.offsets])[0]
        own = readings(records, peers.against_site(records, offsets, common, yardstick)) if rows else ()
        for row, reading in zip(rows, own, strict=True):
            one.approach(row.day)
            shared = _decode_shared(row.shared) if row.shared else _NOTHING_SHARED
            entry = account.take(
                reading, subject, row.day - epoch.last_day if baseline else 0, shared, row.hours
            )
            prices = prices if sensed else prices._replace(brighter=account.brighter())
            one.findings += account.findings(entry.ended, prices)
            if row.day >= from_day:
                days[row.day] = day_columns(reading, entry, prices)
        if after:
            one.approach(after.from_day)
            one.findings += account.findings(account.detector.close(after.reset), prices)
            one.account = account.anew()
    still_open = account.findings(account.detector.open(), prices)
    one.findings += still_open
    alarmed = one.store(connection, module_id)
    history.set_days(connection, module_id, days)

    values: dict[str, Any] = {run.lane.column: None}
    summary = summarise(account, prices, still_open)
    if one.provisional:
        # The other lane must go over these days too. Until then, no alarm may cost more than its module.
        values["redo_from"] = min(module.redo_from, from_day)
        values |= {name: summary[name] for name in _LOSSES if alarmed}
    else:
        values |= summary | {"checkpoint": one.checkpoint}
        values |= {"baseline_first_day": epoch.first_day, "baseline_last_day": epoch.last_day}
        # The rate is of whole months before the checkpoint, so the long query for it runs once a month.
        until = (one.trailing_day + 1) // MONTH_DAYS * MONTH_DAYS
        if until > one.first_day or not one.first_day:
            values |= _degradation(connection, epoch, until)
    history.set_summary(connection, module_id, **values)
    alarms.rank(connection, [module_id])


def judge_site(connection: Connection, run: Run, site: str) -> None:
    """Judge what a site's modules have in common, as if it were one module without peers."""
    state = sites.state(connection, site)
    from_day = 0 if run.lane == HISTORY else (state.judged_to or 0) + 1
    one = _Pass(
        run, state.checkpoint, from_day, sites.last_day(connection, site), redoing=state.redo_from is not None
    )
    rows = sites.load_days(connection, site, one.first_day, NEVER)
    common = unpack((row.common for row in rows), peers.COMMON)
    # A day on which a module was alone has nothing in common.
    rows, common = list(compress(rows, common["learnt"])), common[common["learnt"]]
    bifacial, account, moved = sites.is_bifacial(connection, site), one.account, {}
    for row, record, reading in zip(
        rows, common, readings(common, peers.of_site(common)) if rows else (), strict=True
    ):
        one.approach(row.day)
        that_day = Prices(Yardstick(float(record["watts"])), brighter=account.brighter())
        subject = Subject(run.settings, that_day.yardstick, bifacial, bool(record["frosty"]))
        ended, shared = account.take_for_site(reading, subject, record)
        one.findings += account.findings(ended, that_day)
        if (blob := msgspec.msgpack.encode(shared)) != row.shared:
            moved[row.day] = blob
    watts = float(common["watts"][-_TRAIL_DAYS:].max(initial=0))
    one.findings += account.findings(
        account.detector.open(), Prices(Yardstick(watts), None, account.brighter())
    )
    one.store(connection, site)
    if moved:
        sites.set_shared(connection, site, moved)
        changes.mark_members(connection, run.lane, site, min(moved))
    sites.set_state(connection, site, checkpoint=one.checkpoint, judged_to=NEVER)


def records_of(rows: Sequence[Row]) -> tuple[Records, Records]:
    """A module's stored days, and what its site had in common on each."""
    return unpack(row.indicators for row in rows), unpack(
        (row.common or _NO_COMMON for row in rows), peers.COMMON
    )


def _degradation(connection: Connection, epoch: Row, until_day: int) -> dict[str, float | None]:
    rate = None
    if epoch.model and until_day > epoch.first_day + 365:
        powers = history.sunny_powers(connection, epoch.module_id, epoch.first_day, until_day, LEAST_SWEEPS)
        rate = degradation_rate({day: 100 * (1 - watts / epoch.p_mp) for day, watts in powers.items()})
    return rate._asdict() if rate else dict.fromkeys(Rate._fields)
