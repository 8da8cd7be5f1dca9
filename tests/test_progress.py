"""The estimate of how long some work will still take."""

from pipeline import progress


def test_work_knows_how_long_is_left(monkeypatch):
    clock = [100]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    work = progress.Work("Reading", total=10, started=90)
    assert work.left_s() is None
    work.reach(2)
    clock[0] += 3
    assert work.left_s() == 37
