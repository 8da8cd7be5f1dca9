"""The spellings of time that are read without an option."""

import polars as pl
import pytest

from pipeline.sources.columns.times import Clock, TimeOptions
from tests.formats.test_kinds import T


@pytest.mark.parametrize(
    "time",
    [
        "Thu Jun 20 15:30:45 BRT 2024",
        "Thursday, 20 June 2024 18:30:45 GMT",
        "Thu Jun 20 2024 14:30:45 GMT-0400 (Eastern Daylight Time)",
        "20-JUN-24 03.30.45.000000 PM",
        "20JUN2024:15:30:45",
        "20/Jun/2024:15:30:45 -0300",
        "2024 Jun 20 03:30:45 PM",
        "Jun 20 2024  3:30:45:120PM",
        "June 20th, 2024 at 3:30:45\u202fp.m.",
        "20 de junho de 2024 15:30:45",
        "2024-06-20 11:30:45 PDT",
        "2024-06-20T20:30:45+02:00[Europe/Paris]",
        "20240620T183045Z",
        "20062024153045",
        "20.06.2024 15.30.45",
        f"/Date({T}000-0300)/",
        "45463.6463542",
        "1.718908245E+09",
    ],
)
def test_common_spellings_of_time_need_no_option(time):
    clock = Clock("gps.csv", "America/Sao_Paulo", TimeOptions())
    instant = clock.read(pl.Series([time]))["instant"].item()
    assert instant.timestamp() == T
