"""Each row of `uploads.folder` is taken once, and only when it is whole."""

import os
import time

import pytest

import pipeline
from pipeline.sources.uploads import folder
from pipeline.warehouse import datasets
from pipeline.warehouse.home import Home
from tests import grid
from tests.support import MONDAY, TUESDAY, rows, settings

HEADER = "timestamp,bus_id,stop_id\n"


def line(day, minute, stop="s11"):
    return f"{day}T12:{minute:02}:00Z,b0,{stop}\n"


@pytest.fixture
def log(home):
    settings(home, 'uploads.folder = "logs"')
    pipeline.import_stops(grid.STOPS, home, valid_from=MONDAY)
    (home / "logs").mkdir()
    return home / "logs/gateways.csv"


def taken(log, content, rested_s=0):
    home = log.parent.parent
    log.write_text(content)
    os.utime(log, (time.time() - rested_s,) * 2)
    folder.take(Home.open(home))
    return rows(home, "SELECT day, minute(instant), gateway_id FROM uploads ORDER BY ALL")


@pytest.mark.parametrize("rested_s", [0, 2 * folder.RESTED_S])
def test_a_half_written_line_does_not_stay(log, rested_s):
    whole = HEADER + line(MONDAY, 1) + line(MONDAY, 2)
    assert len(taken(log, whole[:-2], rested_s)) == (2 if rested_s else 1)
    assert taken(log, whole) == [(MONDAY, 1, "s11"), (MONDAY, 2, "s11")]


def test_forgotten_uploads_stay_away_when_the_file_grows_or_is_rotated(home, log):
    first = HEADER + line(MONDAY, 1) + line(TUESDAY, 1)
    taken(log, first)
    pipeline.forget(MONDAY, home=home, uploads=True)
    expected = [(TUESDAY, 1, "s11"), (TUESDAY, 2, "s11")]
    assert taken(log, first + line(TUESDAY, 2)) == expected
    log.rename(log.with_name("gateways.1.csv"))
    assert taken(log, HEADER + line(TUESDAY, 3)) == [*expected, (TUESDAY, 3, "s11")]


def test_a_bad_row_is_set_aside_once(home, log):
    content = HEADER
    for minute in (1, 2, 3):
        content += line(MONDAY, minute) + f"noon,b{minute},s11\n"
        assert len(taken(log, content)) == minute
        stored = datasets.QUARANTINE.all_versions(Home.open(home)).values()
        assert sum(each.record["rows"] for each in stored) == minute
