"""Feeds that answer, but not quite as they should."""

import base64
import html
import json
from urllib.parse import quote, quote_plus

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import addresses
from pipeline.sources.feeds import fresh_stops, hiding
from pipeline.warehouse.home import Home
from tests.formats.test_records import SIRI
from tests.sources.feeds.polling import FIXES, at, init, open_alerts, serving
from tests.support import MONDAY, SMALL, attempt, cli, refusal, rows, settings

PASSWORD = "Zq7/xW9#vK?p%u@Jt"


def started(home, feed, *options):
    return attempt(
        home, "init", "--gtfs", feed.stops_url, "--positions", feed.positions_url, *options
    )


def are_served(fixes):
    return len(fixes) > 20 and set(fixes) <= set(
        SMALL.fixes(MONDAY).select("bus_id", "instant", "line").rows()
    )


@pytest.mark.parametrize(("hour", "is_doubted"), [(2, False), (10, True)])
def test_init_cannot_tell_whether_an_address_of_alerts_has_vehicles(
    home, feed, clock, hour, is_doubted
):
    clock.now = at(hour)
    feed.positions.add_lasting_fault("alert")
    feed.positions.is_empty = True
    done = started(home, feed)
    assert "no vehicle was seen yet" in done.out
    assert "cannot tell whether" in done.out
    assert ("not of the trip updates" in done.err) == is_doubted


def test_operators_that_share_numbers_stay_apart(home, feed, clock):
    feed.positions.add_lasting_fault("shared-numbers")
    settings(home, "[capture]\ntimeout_s = 9")
    done = started(home, feed)
    assert "its operator and its number together" in done.err
    clock.poll_until(home, at(10, 2))
    cli(home, "capture", MONDAY)
    buses = len(feed.feed.snapshots.at(int(at(10).timestamp()))) - 1  # One is a train.
    assert rows(home, "SELECT count(DISTINCT bus_id) FROM fixes") == [(buses,)]
    assert Home.open(home).settings.capture.timeout_s == 9
    assert open_alerts(home, clock.now) == {}


@pytest.mark.parametrize(
    ("fault", "remedy"), [("shared-numbers", "OperatorRef+"), ("more-data", "datasetId")]
)
def test_a_flaw_that_comes_later_is_a_problem_until_a_full_reply_lacks_it(
    home, feed, clock, fault, remedy
):
    feed.positions.operators = 1
    init(home, feed)
    feed.positions.add_lasting_fault(fault)
    clock.poll_until(home, at(10, 1))
    assert remedy in open_alerts(home, clock.now)[fault]
    feed.positions.is_empty = True
    clock.poll_until(home, at(10, 2))
    assert list(open_alerts(home, clock.now)) == [fault]
    vars(feed.positions).update(is_empty=False, operators=1, page_vehicles=None)
    clock.poll_until(home, at(10, 3))
    assert open_alerts(home, clock.now) == {}


def test_init_takes_columns(home, feed, clock):
    record = {"car": 81, "timestamp": int(clock.now.timestamp()), "lat": -22.9, "lon": -43.3}
    with serving(lambda path: (200, {}, json.dumps([record]))) as (url, _):
        done = cli(
            home, "init", "--gtfs", feed.stops_url, "--positions", url, "--columns", "bus=car"
        )
    assert done["seen"]["buses"] == 1
    assert Home.open(home).settings.capture.columns == "bus=car"


@pytest.mark.parametrize(
    ("ahead_h", "words", "value"), [(8, "8 h ahead", "8"), (-3, "3 h behind", '"local"')]
)
def test_a_wrong_clock_is_named_and_a_setting_corrects_it(home, feed, clock, ahead_h, words, value):
    feed.positions.clock_ahead_h = ahead_h
    warning = started(home, feed, "--poll", "60").err
    setting = f"clock_ahead_h = {value}"
    assert words in warning
    assert setting in warning
    clock.poll_until(home, at(10, 20))
    cli(home, "capture", MONDAY)
    assert setting in open_alerts(home, clock.now)["feed-clock"]
    assert rows(home, FIXES) == []
    with (home / "sinkdrift.toml").open("a") as file:
        file.write(setting)
    cli(home, "repair", MONDAY)
    assert are_served(rows(home, FIXES))
    assert open_alerts(home, clock.now) == {}


def test_dead_vehicles_open_no_day_and_are_quarantined_once(home, feed, clock):
    feed.positions.dead_vehicles = 30
    seen = init(home, feed)["seen"]
    assert seen["buses"] < 30
    assert seen["age_s"] < 60
    clock.poll_until(home, at(10, 3))
    account = cli(home, "capture", MONDAY)
    assert account["reasons"] == {"far older than its poll": 30}
    assert account["rows_read"] == account["stored"] + account["repeats"] + 30
    assert rows(home, "SELECT DISTINCT day FROM fixes") == [(MONDAY,)]


@pytest.mark.parametrize("lies", [True, False])
def test_a_304_is_believed_until_it_has_hidden_a_change(home, feed, clock, lies):
    init(home, feed)
    feed.positions.always_304 = lies
    feed.positions.stuck_at = None if lies else int(at(10).timestamp())
    clock.poll_until(home, at(10, 3))
    statuses = [status for _, _, status in feed.requests][2:]
    later = [200] * 4 if lies else [304, 304, 304, 200]
    assert statuses == [200, 304, 304, 304, 200, *later]


def test_a_gtfs_that_hides_behind_304_is_asked_for_in_the_end(home, feed, clock):
    def answer(path):
        is_conditional = "if-none-match" in heard[-1][1]
        return (304, {}, "") if is_conditional else (200, {"etag": '"1"'}, feed.feed.gtfs())

    with serving(answer) as (url, heard):
        settings(home, f'stops_url = "{url}"')
        for _ in range(fresh_stops.TRUSTED_304S + 2):
            fresh_stops.refresh(Home.open(home), MONDAY)
    assert ["if-none-match" in headers for _, headers in heard] == [False, *[True] * 6, False]


@pytest.mark.parametrize("form", ["me:${PASSWORD}@", f"me:{PASSWORD}@", "whole"])
@pytest.mark.parametrize("status", [200, 401])
def test_any_password_arrives_and_no_part_of_it_shows(home, feed, monkeypatch, form, status):
    def answer(path):
        sent = heard[-1][1]["authorization"]
        echo = html.escape(f"{sent[:20]} {quote(PASSWORD[2:], safe='').lower()}")
        return status, {}, SIRI.format(f"<ErrorCondition>{echo}</ErrorCondition>")

    with serving(answer) as (url, heard):
        monkeypatch.setenv("PASSWORD", PASSWORD)
        monkeypatch.setenv("WHOLE", url.replace("//", f"//me:{PASSWORD}@"))
        address = "${WHOLE}" if form == "whole" else url.replace("//", f"//{form}")
        message = refusal(home, "init", "--gtfs", feed.stops_url, "--positions", address)
    sent = heard[0][1]["authorization"].split()[1]
    assert base64.b64decode(sent).decode() == f"me:{PASSWORD}"
    assert not any(part in message.lower() for part in ("zq7", "xw9", sent[:6].lower()))


def test_an_address_that_is_refused_is_not_repeated(home):
    message = refusal(home, "init", "--gtfs", "a", "--positions", f"ftp://me:{PASSWORD}@host/")
    assert "url" in message
    assert "Zq7" not in message


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        (f"https://me:{PASSWORD}@host/a?key=1", "https://host/a"),
        ("https://me:12/3@host/a?to=a@b.c", "https://host/a"),
        ("https://host.example:80/a@b", "https://host.example:80/a@b"),
        ("http://feed:80/a?to=a@b", "http://feed:80/a"),
    ],
)
def test_an_address_is_shown_without_its_keys(address, shown):
    assert addresses.shown(address) == shown


ENCODINGS = [
    str,
    quote_plus,
    html.escape,
    lambda key: quote(quote(key, safe="")),
    lambda key: json.dumps(key)[1:-1].replace("/", "\\/"),
    lambda key: base64.b64encode(key.encode()).decode().rstrip("="),
]


@given(st.text("aB3/+=&é ", min_size=8, max_size=20), st.sampled_from(ENCODINGS))
def test_a_repeated_key_becomes_as_many_stars(key, encoded):
    echo = encoded(key).encode()
    hidden = hiding.in_reply(b"[" + echo + b"]", frozenset([key]))
    assert hidden == b"[" + b"*" * len(echo) + b"]"
