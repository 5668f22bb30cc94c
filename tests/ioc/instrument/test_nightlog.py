"""The night log, and the observing day."""

import csv
import json
import time
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta

import pytest

from ioc.exposure.outcome import Account, Ids, observing_day
from ioc.instrument.nightlog import COLUMNS, NightLog, row
from tests.support import night
from tests.support.live import Refused


def test_a_row_says_what_its_file_does(nici):
    nici.put("fits1:Object", 'M 31, "core"')
    nici.acquire(AcquireTime=2, NumExposures=3, Sequence="S1")
    header = nici.file()[0].header
    (found,) = night.rows(nici.data)
    start, end = (datetime.fromisoformat(found.pop(key)) for key in ("start", "end"))
    assert found == {
        "id": header["EXPID"],
        "object": 'M 31, "core"',
        "type": "OBJECT",
        "exposure": "6",
        "outcome": "saved",
        "cause": "",
        "files": nici.get("fits1:FullFileName_RBV"),
        "arrays": "A1",
        "label": "S1",
        "sent_to": "",
        "reads": "",
    }
    mjd = (start - datetime(1858, 11, 17)) / timedelta(days=1)
    assert mjd == pytest.approx(header["MJD-OBS"], abs=1e-8)
    assert 6 < (end - start).total_seconds() < 6.5


@pytest.mark.parametrize(
    "text", ["=A1", "+30 40", "-5", "@x", "1E5", "007", "3-4", "Mar 1", "TRUE", "'x", "\t=1"]
)
def test_text_that_a_spreadsheet_would_change_is_guarded(text):
    (cells,) = csv.reader([row(Account("id", "day", ["A1"], object=text)).decode()])
    assert cells[COLUMNS.index("object")] == f"'{text}"


@pytest.mark.parametrize(
    ("zone", "utc", "day"),
    [
        ("UTC0", "2026-03-02T11:59", "20260301"),
        ("UTC0", "2026-03-02T12:00", "20260302"),
        ("HST10", "2026-03-02T15:00", "20260301"),  # 05:00 in Hawaii, at the end of that night
        ("HST10", "2026-03-02T22:00", "20260302"),
    ],
)
def test_the_day_changes_at_local_noon(monkeypatch, zone, utc, day):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        found = observing_day(
            int(datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp() * 1e9)
        )
    time.tzset()
    assert found == day


def test_ids_are_in_order_and_differ_within_a_millisecond():
    ids = Ids()
    made = [ids.new() for _ in range(1000)]
    assert made == sorted(set(made))


def test_a_new_night_gets_a_new_folder_and_log(nici, monkeypatch):
    nici.set("fits1", FilePath="{day}/raw", FileName="N", FileTemplate="%s%s{day}S%4.4d.fits")
    assert nici.get("fits1:FilePathExists_RBV") == "Yes"
    for number, day in enumerate(["20300101", "20300102"], 1):
        monkeypatch.setattr("ioc.instrument.ledger.observing_day", lambda _, day=day: day)
        nici.acquire()
        path = nici.data / day / "raw" / f"N{day}S000{number}.fits"
        assert nici.get("fits1:FullFileName_RBV") == str(path) and path.exists()
        assert str(path) in next(nici.data.glob(f"*_{day}.csv")).read_text()
    with pytest.raises(Refused, match="may not have"):
        nici.put("fits1:FilePath", "{day}/../..")


def test_a_row_with_a_file_outranks_a_journal_that_is_behind(tmp_path):
    begun = Account("20300101T010203.456", "20291231", ["A1"])
    (tmp_path / ".arrayioc-lab.exposures").write_text(json.dumps([asdict(begun)]))
    (tmp_path / "lab_20291231.csv").write_bytes(row(replace(begun, files=["/a.fits"])))
    (found,) = NightLog(tmp_path, "lab", print).left_open()
    assert (found.outcome, found.may_change) == ("saved", False)
