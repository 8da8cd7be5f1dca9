import doctest
import shutil
import subprocess
import sys

import duckdb
import polars as pl
import pytest

import pipeline
from pipeline.errors import SinkdriftError
from pipeline.simulator import server
from pipeline.simulator.feed import Feed
from pipeline.simulator.uploads import Street
from tests.sources.files.test_gps import saved
from tests.sources.timetable.test_timetables import ALL_DAY
from tests.support import MONDAY, SMALL, attempt, cli, write_garage


@pytest.fixture(scope="module")
def served():
    with server.Simulator(Feed.of_city(SMALL)) as simulator:
        yield simulator


@pytest.mark.parametrize("name", pipeline.__all__)
def test_each_function_has_an_example_that_runs(name, week, tmp_path, served):
    names = {
        **{each: getattr(pipeline, each) for each in pipeline.__all__},
        "home": shutil.copytree(week, tmp_path / "home"),
        "backups": tmp_path / "backups",
        "restored_home": tmp_path / "restored",
        "new_home": tmp_path / "new",
        "stops": SMALL.stops,
        "fixes": SMALL.fixes(MONDAY),
        "uploads": Street().log(SMALL.fixes(MONDAY), SMALL.stops[10::20]),
        "garages_file": write_garage(tmp_path / "garages"),
        "gtfs_file": saved(tmp_path, ALL_DAY),
        "gtfs_url": served.stops_url,
        "positions_url": served.positions_url,
    }
    example = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


def test_two_frames_give_the_commands_answer(home, week):
    pipeline.import_stops(SMALL.stops, home)
    pipeline.import_gps(SMALL.fixes(MONDAY), home)
    answer = pipeline.select(MONDAY, home, deliver=0.99)
    printed = cli(week, "select", MONDAY, "--deliver", "99%")
    assert answer.sinks.drop("bus_ids").to_dicts() == printed.pop("sinks")
    assert all(hasattr(answer, key) for key in printed)
    assert (answer.sink_count, answer.delivered_share) == (
        printed["sink_count"],
        printed["delivered_share"],
    )


def test_an_import_gives_a_new_home_its_time_zone(home):
    stops = pl.DataFrame({"stop_id": ["a"], "lat": [43.7], "lon": [-79.4]})
    pipeline.import_stops(stops, home, timezone="america/toronto")
    assert cli(home, "status")["timezone"] == "America/Toronto"
    with pytest.raises(SinkdriftError, match="is in the time zone America/Toronto"):
        pipeline.import_stops(stops, home, timezone="Europe/Paris")


def test_a_mistyped_keyword_is_named(week):
    with pytest.raises(TypeError, match="'max_delay'"):
        pipeline.select(MONDAY, week, max_delay=900)


def test_importing_the_package_loads_no_library_and_it_knows_its_version(home):
    script = "import sys, pipeline; print({'polars', 'pydantic', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    assert attempt(home, "--version").out == f"sinkdrift {pipeline.__version__}\n"


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_arrow,
        lambda frame: frame.to_arrow().to_reader(),
        lambda frame: duckdb.from_arrow(frame.to_arrow()),
    ],
    ids=["pandas", "Arrow", "a stream that can be read once", "DuckDB"],
)
def test_any_frame_with_arrows_stream_interface_will_do(home, week, convert):
    pipeline.import_stops(convert(SMALL.stops), home)
    pipeline.import_gps(convert(SMALL.fixes(MONDAY)), home)
    required = SMALL.stops.head(2)
    expected = pipeline.select(MONDAY, week, deliver=0.9, require=required, lines=["101"])
    lines = convert(pl.DataFrame({"line": [101]}))
    answer = pipeline.select(MONDAY, home, deliver=0.9, require=convert(required), lines=lines)
    assert answer.sinks.equals(expected.sinks)
    assert pipeline.evaluate(MONDAY, sinks=convert(required), home=home).sink_count == 2
    assert pipeline.installed(convert(required), home).sink_count == 2


def test_a_pandas_column_is_a_list_of_ids_and_a_mixed_one_is_named(week):
    frame = SMALL.stops.head(2).to_pandas()
    assert pipeline.evaluate(MONDAY, sinks=frame["stop_id"], home=week).sink_count == 2
    with pytest.raises(SinkdriftError, match="Give each column one type"):
        pipeline.evaluate(MONDAY, sinks=frame.assign(stop_id=["a", 1]), home=week)
