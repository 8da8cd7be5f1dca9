"""The mechanism for derived data, on made-up datasets: numbers, their signs, and a total."""

import shutil

import pytest

from pipeline.warehouse import derived, index, partitions, tables
from pipeline.warehouse.dataset import WHOLE, Dataset, Key
from pipeline.warehouse.derived import MISSING, Derived, UndeclaredError
from pipeline.warehouse.home import Home
from tests.support import MONDAY, TUESDAY, WEDNESDAY, settings

NUMBERS = Dataset(name="numbers", key=Key.DAY, record=dict[str, int], tables={})
SIGNS = Derived(
    dataset=Dataset(name="signs", key=Key.DAY, record=dict[str, int], tables={}),
    keys=NUMBERS.days,
    inputs={"numbers": derived.same_day(NUMBERS), "settings": derived.settings("drift.usual_days")},
)
TOTAL = Derived(
    dataset=Dataset(name="total", key=Key.WHOLE, record=dict[str, int], tables={}),
    keys=lambda home: [WHOLE],
    inputs={"signs": derived.every(SIGNS.dataset)},
)


def store(home, day, number):
    tables.replace(NUMBERS.partition(Home.open(home), day), {"number": number})


def build_sign(home, day, draft):
    return {"sign": 1 if NUMBERS.current(home, day).record["number"] > 0 else -1}


def build_total(home, key, draft):
    return {"total": sum(each.record["sign"] for each in SIGNS.dataset.by_day(home).values())}


def update(home, build=build_sign):
    snapshot = Home.open(home).frozen()
    return derived.update(snapshot, SIGNS, build) + derived.update(snapshot, TOTAL, build_total)


def total(home):
    return TOTAL.dataset.current(Home.open(home)).record["total"]


@pytest.fixture
def built(home):
    store(home, MONDAY, 5)
    store(home, TUESDAY, 7)
    assert update(home) == [MONDAY, TUESDAY, WHOLE]
    return home


def test_only_what_follows_from_a_change_is_out_of_date(built):
    assert update(built) == []
    store(built, TUESDAY, -7)
    store(built, WEDNESDAY, -1)
    due = derived.out_of_date(Home.open(built), SIGNS)
    assert due == {TUESDAY: ["numbers"], WEDNESDAY: [MISSING]}
    assert update(built) == [TUESDAY, WEDNESDAY, WHOLE]
    assert total(built) == -1


def test_a_rebuilt_partition_with_the_same_content_changes_no_later_one(built):
    store(built, TUESDAY, 8)
    assert update(built) == [TUESDAY]


def test_only_a_declared_setting_counts(built):
    settings(built, "drift.gone_days = 3")
    assert update(built) == []
    settings(built, "drift.usual_days = 3")
    assert update(built) == [MONDAY, TUESDAY]


def test_a_partition_goes_with_its_input(built):
    NUMBERS.partition(Home.open(built), MONDAY).remove()
    assert update(built) == [WHOLE]
    assert total(built) == 1


@pytest.mark.parametrize(
    "read",
    [
        lambda home: NUMBERS.current(home, TUESDAY),
        lambda home: TOTAL.dataset.listing(home),
        lambda home: home.settings.radius_m,
        lambda home: home.settings.drift.gone_days,
        lambda home: home.settings.standing_scenario,
    ],
    ids=["another day", "another dataset", "a setting", "a key of its section", "a property"],
)
def test_a_builder_cannot_read_what_it_has_not_declared(built, read):
    limited = SIGNS.limited(Home.open(built), MONDAY)
    assert limited.settings.drift.usual_days == 7
    assert NUMBERS.days(limited) == [MONDAY]
    with pytest.raises(UndeclaredError):
        read(limited)


def test_an_input_that_changes_during_a_build_leaves_it_out_of_date(built):
    def overtaken(home, day, draft):
        store(built, day, -9)
        return build_sign(home, day, draft)

    store(built, TUESDAY, 9)
    update(built, overtaken)
    assert total(built) == 2
    assert update(built) == [TUESDAY, WHOLE]
    assert total(built) == 0


def test_asking_reads_only_the_manifests_that_have_changed(built, monkeypatch):
    derived.out_of_date(Home.open(built), SIGNS)
    store(built, TUESDAY, 8)
    opened = set()
    read = partitions.Version.read

    def watched(folder):
        opened.add((folder.parent.parent.name, folder.parent.name))
        return read(folder)

    monkeypatch.setattr(partitions.Version, "read", watched)
    assert list(derived.out_of_date(Home.open(built), SIGNS)) == [TUESDAY]
    assert opened == {("numbers", str(TUESDAY))}


@pytest.mark.parametrize("harm", ["deleted", "torn", "one byte"])
def test_the_index_can_be_lost(built, harm):
    opened = Home.open(built)
    before = NUMBERS.listing(opened)
    path = built / index.FOLDER / "numbers"
    if harm == "deleted":
        shutil.rmtree(path.parent)
    elif harm == "torn":
        path.write_bytes(path.read_bytes()[:50])
    else:
        assert b"number\x07" in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(b"number\x07", b"number\x08"))
    assert NUMBERS.listing(opened) == before
