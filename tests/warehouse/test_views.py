"""The DuckDB views over a data directory."""

import duckdb

import pipeline
from pipeline.warehouse import views
from tests.support import (
    MONDAY,
    attempt,
    cli,
    fill,
    rows,
)


def test_every_view_exists_before_it_has_data_with_the_columns_it_will_have(home, week):
    for view in views.NAMES:
        assert rows(home, f"FROM {view}") == []
        assert (
            pipeline.query(f"FROM {view}", home).schema
            == pipeline.query(f"FROM {view} LIMIT 0", week).schema
        )
    assert not home.exists()


def test_plain_duckdb_gets_the_same_views(week):
    plain = duckdb.connect().execute(attempt(week, "views").out)
    assert (
        plain.sql("SELECT count(*) FROM drift").fetchall()
        == rows(week, "SELECT count(*) FROM drift")
        == [(20,)]
    )
    assert pipeline.connect(week).sql("SELECT count(*) FROM selections").fetchall() == [(25,)]


def test_a_query_may_give_any_type(week):
    sql = "SELECT INTERVAL 90 MINUTES AS a, [1, 2] AS a, sum(1) AS b, '=x' AS c, ST_Point(1, 2)"
    assert list(cli(week, "query", sql)[0].values())[:4] == ["1:30:00", [1, 2], 1, "=x"]
    assert attempt(week, "query", sql, "--csv").out.splitlines()[1].startswith("1:30:00,1 2,1,'=x,")


def test_a_home_may_have_any_name(week, tmp_path):
    odd = fill(tmp_path / "it's [a] home*", [MONDAY])
    cli(odd, "run", MONDAY)
    assert rows(odd, "FROM sinks ORDER BY ALL") == rows(
        week, f"FROM sinks WHERE day = '{MONDAY}' ORDER BY ALL"
    )
