"""What files say about themselves."""

from datetime import UTC, datetime

import pytest
from numpy.testing import assert_array_equal

from tests.support import eventually, network, small, verify_fits
from tests.support.live import Ioc

TABLE_2 = "UTSTART UTEND EXPTIME ELAPSED TITLE COMMENT DETECT INSTRUME OBSTYPE OBSID"
TABLE_3 = "NAXIS NAXIS1 NAXIS2 BUNIT UTSTART UTEND EXPTIME TITLE DETECT INSTRUME OBSTYPE OBSID"
TABLE_4 = """ORIGIN TELESCOP OBSERVER OBJECT IRAFNAME BEAM TIME_OBS DATE_OBS TIME_GPS
CAMMODE ITIME CO_ADDS
CYCLES NUMARRAY ARRAY1 OBSMODE SUBAB BBMODE CBMODE NDR SLOWCNT GPSTMFLG GRSTCNT BGRESET"""


def test_nicis_tables_and_geminis_conventions(nici):
    nici.acquire(AcquireTime=1.5, NumExposures=4, NumReads=2)
    primary, image = (hdu.header for hdu in nici.file()[:2])
    assert [
        key for key in f"{TABLE_2} {TABLE_4} DATALAB OBSCLASS UT".split() if key not in primary
    ] == []
    assert set(TABLE_3.split()) <= {
        line[:8].strip() for line in nici.get("image1:Header_RBV").splitlines()
    }
    assert (primary["INSTRUME"], primary["OBSERVAT"], primary["SIMULATE"]) == (
        "NICI",
        "Gemini-South",
        True,
    )
    assert (primary["ITIME"], primary["ITIME_R"] * primary["NCOADD_R"], primary["EXPTIME"]) == (
        1500,
        6,
        6,
    )
    assert (primary.comments["ITIME"][:4], primary.comments["ITIME_R"][:3]) == ("[ms]", "[s]")
    assert (primary["GRSTCNT"], primary["BGRESET"], primary["CBMODE"]) == (
        100_000 // 25,
        1000,
        "ARC_D",
    )
    assert (image["NDR_R"], image["GAIN"], image["RDNOISE1"], image["BUNIT"]) == (2, 4, 50, "adu")
    assert 0.8 * 51_000 < image["SATLEVL1"] < 51_000
    assert (primary["OBSMODE"], image["OBSMODE"], primary["LAYOUT"]) == ("IMAGE", "A", 3)
    assert (image["CHANNEL"], primary["MODE_R"], primary["BIAS_R"]) == ("RED", "ARC_D", 0.6)
    assert abs(datetime.now(UTC) - datetime.fromisoformat(primary["DATE"] + "Z")).seconds < 60


@pytest.mark.parametrize("compress", ["No", "Yes"])
def test_observers_text_is_made_safe(nici, compress):
    long = "O'Neil's " * 30
    nici.set("fits1", Compress=compress, Object="\u03b2 Pic\tb\u00e9", Observer=long)
    nici.put(
        "fits1:Header",
        "airmass = 1.25 / at the start; NOTE = 'a; b/c'\nGOOD = T; HISTORY = cloudy; OBSID = 7",
    )
    image = nici.acquire()
    verify_fits(nici.get("fits1:FullFileName_RBV"))
    header = nici.file()[0].header
    assert (header["OBJECT"], header["OBSERVER"]) == ("? Pic be", long.strip())
    assert (header["AIRMASS"], header.comments["AIRMASS"]) == (1.25, "at the start")
    assert (header["NOTE"], header["GOOD"], list(header["HISTORY"]), header["OBSID"]) == (
        "a; b/c",
        True,
        ["cloudy"],
        7,
    )
    assert_array_equal(nici.file()[1].data, image)


def test_files_are_never_overwritten(nici):
    nici.set("fits1", FileName="twice", FileNumber=7)
    first = nici.acquire()
    nici.set("fits1", FileNumber=7)
    nici.acquire()
    assert nici.get("fits1:FullFileName_RBV").endswith("twice_0008.fits")
    assert nici.get("fits1:FileNumber_RBV") == 9
    nici.set("fits1", AutoSave="No")
    held = nici.acquire()
    assert len(list(nici.data.glob("twice*"))) == 2
    nici.put("fits1:WriteFile")
    assert_array_equal(nici.file()[1].data, held)
    assert (held != first).any()


def test_an_observers_cards_reach_every_hdu_that_has_them(nici):
    nici.put("fits1:Header", "CRVAL1 = 83.8; GAIN = 13.5; NDR = 7")
    nici.acquire(CoaddPattern="A B", NumExposures=2)
    verify_fits(nici.get("fits1:FullFileName_RBV"))
    for hdu in nici.file()[:3]:
        assert [hdu.header[key] for key in ("CRVAL1", "GAIN", "NDR_R")] == [83.8, 13.5, 7]


@pytest.mark.slow
def test_header_pvs_are_read_as_each_exposure_starts(nici, tmp_path):
    nici.set("sim1", Flux=1, Scene="Dark")
    names = {"FLUX": nici.name("sim1:Flux"), "SKY": nici.name("sim1:Scene"), "GONE": "no:such:pv"}
    prefix = f"OWN{network.free_port()}:"
    names |= {"OWN": f"{prefix}A1:cam1:NumReads", "COLD": nici.name("cam1:TemperatureActual")}
    config = small.one_array(tmp_path, header_pvs=names)
    with Ioc(config, tmp_path, prefix=prefix, fast=False) as ioc:
        ioc.set(AcquireTime=0.01)
        eventually(lambda: ioc.acquire().any() and "INVALID" in str(ioc.file()[0].header))
        for flux in range(2, 8):
            nici.put("sim1:Flux", flux)
            ioc.acquire()
            assert ioc.file()[0].header["FLUX"] == flux
        ioc.set(NumImages=2, AcquirePeriod=1.2)
        with ioc.watch("cam1:StatusMessage_RBV") as messages:
            finished = ioc.start("cam1:Acquire")
            ioc.wait("cam1:DetectorState_RBV", "Waiting")
            nici.put("sim1:Flux", 123.5)
            finished()
        header = ioc.file()[0].header
    assert (header["FLUX"], header["SKY"], header["OWN"]) == (123.5, "Dark", 1)
    problems = (
        "No GONE: no:such:pv is not connected",
        f"No COLD: {names['COLD']} is INVALID, at 0.0",
    )
    assert "GONE" not in header and "COLD" not in header
    assert set(problems) <= set(header["COMMENT"]) & {text for _, text in messages}
