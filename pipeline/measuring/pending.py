"""Whether the stored measurements still follow from their inputs. It reads manifests only."""

from datetime import date

from pipeline.warehouse import datasets, files
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Results


def days_to_hear(home: Home) -> dict[date, Results]:
    """Return the published days from the first log on."""
    first = min(datasets.UPLOAD_LOGS.days(home), default=date.max)
    return {
        day: results
        for day, results in datasets.RESULTS.readable_by_day(home).items()
        if day >= first and results.record.state == "published"
    }


def inputs_digest(home: Home) -> str:
    logs = [each.record.digest for each in datasets.UPLOAD_LOGS.readable_by_day(home).values()]
    results = [each.record.identity for each in days_to_hear(home).values()]
    others = [each.current(home) for each in (datasets.INSTALLED, datasets.DEVICES)]
    scenario = home.settings.standing_scenario.model_dump(mode="json")
    return files.fingerprint([logs, results, [each and each.meta for each in others], scenario])


def is_out_of_date(home: Home) -> bool:
    if not datasets.UPLOAD_LOGS.days(home):
        return False
    stored = datasets.HEARING.current(home)
    return stored is None or stored.record.of != inputs_digest(home)
