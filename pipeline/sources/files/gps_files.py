"""Files of fixes, read one after another into batches. Small ones are bundled, for speed."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import polars as pl

from pipeline import text
from pipeline.config.settings import Limits
from pipeline.errors import NoVehiclesError, RefusedError, UnreadableError
from pipeline.formats import archives, containers, json_records, tables
from pipeline.formats.archives import InMemory
from pipeline.formats.containers import Input
from pipeline.formats.tables import Table
from pipeline.sources.files import bundling, gps, vehicle_ids
from pipeline.sources.files.bundling import SmallFile
from pipeline.sources.files.gps import Batch, Options
from pipeline.sources.rio import snapshots

BUNDLED_ROWS = 60_000
BUNDLED_FILES = 5000
READ_AHEAD_FILES = 200
READ_AHEAD_MB = 2


@dataclass
class _Outcome:
    """How one of the user's paths fared."""

    failures: dict[str, str] = field(default_factory=dict)
    has_rows: bool = False
    is_polled: bool = False  # Then a reply without vehicles is only an empty one.

    def fail(self, name: str, error: Exception) -> None:
        if not (self.is_polled and isinstance(error, NoVehiclesError)):
            self.failures[name] = str(error)


def read(
    given: Iterable[Input], limits: Limits, options: Options, failed_files: dict[str, str]
) -> Iterator[Batch]:
    """Yield all the batches. A path with nothing usable raises; a bad file among good is noted."""
    outcomes = []
    with ThreadPoolExecutor(1) as parser:
        reader = _Reader(options, parser)
        for each in given:
            outcome = _Outcome()
            outcomes.append(outcome)
            for item in containers.walk(each, limits, outcome.failures.__setitem__):
                yield from reader.read(item, outcome)
        yield from reader.flush()
    for outcome in outcomes:
        if outcome.failures and not outcome.has_rows:
            name, why = next(iter(outcome.failures.items()))
            raise UnreadableError(f"Cannot import {name}: {why}. Nothing was stored.")
        failed_files |= outcome.failures


def read_replies(
    replies: Iterable[InMemory], limits: Limits, options: Options, failures: dict[str, str]
) -> Iterator[Batch]:
    """Yield the batches of a feed's replies. Nobody can be asked about one, so none is refused."""
    outcome = _Outcome(failures, is_polled=True)
    reader = _Reader(options, None, (UnreadableError, RefusedError))
    for reply in replies:
        try:
            for item in containers.walk(reply, limits, failures.__setitem__):
                yield from reader.read(item, outcome)
        except RefusedError as error:
            failures[reply.name] = str(error)
    yield from reader.flush()


class _Reader:
    """data.rio's snapshots are parsed on a second thread, while this one unpacks the next."""

    def __init__(
        self,
        options: Options,
        parser: ThreadPoolExecutor | None,
        skipped: tuple[type[Exception], ...] = (UnreadableError,),
    ) -> None:
        self._options = options
        self._parser = parser
        self._skipped = skipped
        self._distrusted: set[str] = set()
        self._bundles: dict[Hashable, list[tuple[SmallFile, _Outcome]]] = defaultdict(list)
        self._bundled_rows = self._bundled_files = 0
        self._queued: deque[Future[list[Batch]]] = deque()
        self._snapshots = snapshots.Snapshots()

    def read(self, item: containers.Item, outcome: _Outcome) -> Iterator[Batch]:
        try:
            if not isinstance(item, archives.Source):
                yield from self._by_itself(item, outcome)
            elif self._parser and snapshots.may_be_one(item.head):
                content = item.whole()
                self._queued.append(
                    self._parser.submit(list, self._snapshot(item.name, content, outcome))
                )
                yield from self._finished(
                    READ_AHEAD_FILES if len(content) < READ_AHEAD_MB * archives.MB else 0
                )
            elif small := bundling.small_file(item, self._options.roles):
                yield from self._bundle(small, outcome)
            else:
                yield from self._by_itself(item, outcome)
        except self._skipped as error:
            outcome.fail(containers.name_of(item), error)

    def flush(self) -> Iterator[Batch]:
        yield from self._finished(0)
        yield from self._flush_snapshots()
        yield from self._flush_bundles()

    def _by_itself(self, item: containers.Item, outcome: _Outcome) -> Iterator[Batch]:
        name = containers.name_of(item)
        return self._typed(name, containers.tables(item, self._options.roles), outcome)

    def _typed(self, name: str, read_tables: Iterable[Table], outcome: _Outcome) -> Iterator[Batch]:
        layout: gps.Layout | None = None
        first = 1
        columns = list[str]()
        try:
            for table in read_tables:
                if table.frame.is_empty():
                    continue
                frame = tables.numbered(table.frame, name, first)
                first += frame.height
                if columns and not table.columns:  # Only the cut last line of a stream is left.
                    frame = frame.with_columns(pl.lit(None, pl.String).alias(c) for c in columns)
                table = self._identified(replace(table, frame=frame))
                if layout is None or table.columns != columns:
                    order = layout.clock.order if layout else None
                    columns = table.columns
                    layout = gps.layout_of(table, self._options)
                    layout.clock.order = order
                batch = gps.to_batch(table, self._options, layout)
                outcome.has_rows = True
                yield batch
        except self._skipped as error:
            outcome.fail(name, error)

    def _identified(self, table: Table) -> Table:
        if "bus" in self._options.roles.given:
            return table
        return vehicle_ids.identified(table, self._distrusted)

    def _bundle(self, small: SmallFile, outcome: _Outcome) -> Iterator[Batch]:
        if len(small.rows):
            self._bundles[small.shape].append((small, outcome))
            self._bundled_rows += len(small.rows)
            self._bundled_files += 1
        if self._bundled_rows >= BUNDLED_ROWS or self._bundled_files >= BUNDLED_FILES:
            yield from self._flush_bundles()

    def _flush_bundles(self) -> Iterator[Batch]:
        self._bundled_rows = self._bundled_files = 0
        while self._bundles:
            yield from self._together(self._bundles.pop(next(iter(self._bundles))))

    def _together(self, bundle: list[tuple[SmallFile, _Outcome]]) -> Iterator[Batch]:
        """Read files as one. If that fails, halve them until the file to blame stands alone."""
        try:
            table = bundling.table_of([small for small, _ in bundle])
            if table:
                if table.frame.height:
                    yield gps.to_batch(self._identified(table), self._options)
                for _, outcome in bundle:
                    outcome.has_rows = True
                return
        except (UnreadableError, RefusedError):
            pass
        if len(bundle) == 1:
            yield from self._by_itself(bundle[0][0].source, bundle[0][1])
        else:
            yield from self._together(bundle[: len(bundle) // 2])
            yield from self._together(bundle[len(bundle) // 2 :])

    def _finished(self, keep: int) -> Iterator[Batch]:
        while len(self._queued) > keep or (self._queued and self._queued[0].done()):
            yield from self._queued.popleft().result()

    def _snapshot(self, name: str, content: bytes, outcome: _Outcome) -> Iterator[Batch]:
        lines = snapshots.to_lines(content)
        if lines is None:
            batches = json_records.of_text(text.decode(content, name), name, self._options.roles)
            yield from self._typed(name, (records.table() for records in batches), outcome)
            return
        self._snapshots.add(name, lines)
        outcome.has_rows |= len(lines) > 0
        if self._snapshots.row_count >= snapshots.BATCH_ROWS:
            yield from self._flush_snapshots()

    def _flush_snapshots(self) -> Iterator[Batch]:
        gathered = self._snapshots
        self._snapshots = snapshots.Snapshots()
        if not gathered.row_count:
            return
        rows = tables.numbered(gathered.distinct_rows(), gathered.names[0], first=0)
        batch = gps.to_batch(Table(rows, "JSON"), self._options)
        quarantined = gathered.wherever_they_stood(batch.quarantined)
        repeats = gathered.row_count - batch.fixes.height - quarantined.height
        yield replace(batch, quarantined=quarantined, repeats=repeats)
