"""Keeping the stored drift in step with the results, in whatever order the days ran."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from pipeline.daily import day_contacts, inputs
from pipeline.daily.day_contacts import DayContacts
from pipeline.drift import pending
from pipeline.drift.compare import Comparison
from pipeline.progress import log
from pipeline.warehouse import schemas, tables
from pipeline.warehouse.home import Home


def catch_up(home: Home) -> list[date]:
    """Work out the drift of every day that needs it. Returns those days."""
    done = []
    with home.lock("drift"):
        for due in pending.days_to_compare(home):
            for day, version in filter(None, [(due.day, due.results), *vars(due.before).values()]):
                version.verified(f"Run {day} again, or `sinkdrift repair`.")
            if _store(home, due):
                done.append(due.day)
    return done


def _store(home: Home, due: pending.PendingDay) -> bool:
    frames = {table: tables.shaped(table, []) for table in schemas.GROUPS["drift"]}
    if due.before.previous or home.partition("installed").current():
        with _contacts(home, due) as work:
            if work is None:
                log.warning(
                    f"{due.day} is stale and its contacts are pruned. Run it to get its drift."
                )
                return False
            log.info(f"{due.day}: measuring drift")
            frames = Comparison(home, work, due.results, due.before).tables()
    filled = {table: frame for table, frame in frames.items() if frame.height}
    tables.replace(home.partition("drift", due.day), due.meta, **filled)
    return True


@contextmanager
def _contacts(home: Home, due: pending.PendingDay) -> Iterator[DayContacts | None]:
    if due.results.has("moments"):
        yield DayContacts(due.results.folder, due.day, home.settings)
    elif set(inputs.changed(home, due.day, due.results)) & set(inputs.CONTACT_INPUTS):
        yield None
    else:
        with day_contacts.of_day(home, due.day, with_status=False) as work:
            yield work
