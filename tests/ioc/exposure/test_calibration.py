"""Whether a dark or a flat suits an image, by its cards."""

import numpy as np
import pytest

from ioc.compat.layouts import upgraded
from ioc.exposure.calibration import Calibration
from ioc.exposure.cards import primary_cards
from ioc.exposure.settings import SampleMode
from ioc.signals.refused import Refused
from pixelserver.fits.calibration import read_calibration
from tests.support import ROOT, plans
from tests.support.small import SIZE

INFRARED, READ = plans.infrared(), np.ones((SIZE, SIZE), bool)


def part(time_s=2, coadds=3, instrument="GNIRS", mode=SampleMode.FOWLER, **more):
    return INFRARED.part(instrument=instrument, mode=mode, time_s=time_s, coadds=coadds, **more)


def headers(*args, **settings):
    taken = part(*args, **settings)
    return taken.headers(taken.record.plan.images[0])


def held(header, kind="dark"):
    return Calibration(kind, 1, "file", {"A": header}, READ)


def test_gnirs_has_the_time_of_one_coadd_and_nici_the_total():
    assert [headers(instrument=name)["A"]["EXPTIME"] for name in ("GNIRS", "NICI")] == [2, 6]
    renamed = headers(instrument="NICI", site_cards=(("INSTRUME", "NIRI", ""),))["A"]
    assert (renamed["INSTRUME"], renamed["EXPTIME"]) == ("NIRI", 2)
    uneven = part(pattern=("A", "B"))
    keywords = {card[0] for card in primary_cards([uneven], uneven.record.plan.images)}
    assert "ITIME" in keywords and not {"EXPTIME", "COADDS"} & keywords


@pytest.mark.parametrize("kind", ["dark", "flat"])
@pytest.mark.parametrize("layout", [1, 2, 3, "Gemini's", "prepared"])
def test_three_coadds_of_2_s_match_in_every_layout(kind, layout):
    if layout in (1, 2):
        path = ROOT / "tests" / "reference" / "layouts" / f"gnirs-{kind}-{layout}.fits"
        header = upgraded(read_calibration(path, READ.shape, 1, kind)["A"].header)
    else:
        header = {
            3: headers()["A"],
            "Gemini's": {"INSTRUME": "GNIRS", "EXPTIME": 2.0, "COADDS": 3},
            "prepared": {"INSTRUME": "GNIRS", "EXPTIME": 6.0, "COADDS": 3, "PREPARE": "today"},
        }[layout]
    for instrument in ("GNIRS", "NICI"):
        held(header, kind).check(headers(2, 3, instrument), READ)
        for time_s in (6, 2 / 3):
            with pytest.raises(Refused, match=rf"it has AcquireTime 2, not {time_s:g}$"):
                held(header, kind).check(headers(time_s, 3, instrument), READ)


@pytest.mark.parametrize("unit", ["adu", "ADU", "DN", "counts", "ct / pix", ""])
def test_adu_has_many_names(unit):
    held({"BUNIT": unit}).check_unit()
    held({"BUNIT": unit}).check(headers(), READ)


@pytest.mark.parametrize("unit", ["electron", "e-", "electron / s", "adu2", "1"])
def test_other_units_are_refused(unit):
    with pytest.raises(Refused, match=f"has BUNIT '{unit}', and must be in ADU"):
        held({"BUNIT": unit}).check_unit()


@pytest.mark.parametrize(
    ("cards", "settings", "cause"),
    [
        ({"BUNIT": "adu s-1"}, {}, "it has BUNIT adu/s, not adu"),
        ({"BUNIT": "DN"}, {"mode": SampleMode.RAMP, "reads": 3}, "it has BUNIT adu, not adu/s"),
        ({"SUBBIAS": "ccd=<CCDData>", "DARKCOR": False}, {}, "corrected, as its SUBBIAS says"),
        (
            {"LINEARIZ": True, "LINFILE": "/data/old.fits"},
            {"linearize": True, "linearity_file": "new.fits"},
            "it has LinearityFile old.fits, not new.fits",
        ),
    ],
)
def test_pixels_of_another_kind_are_refused(cards, settings, cause):
    with pytest.raises(Refused, match=cause):
        held(cards).check(headers(**settings), READ)


def test_what_deserves_a_warning():
    header = headers()["A"]
    assert held(header).doubt == held(header, "flat").doubt == ""
    assert "was taken as a DARK" in held(header | {"OBSTYPE": "DARK"}, "flat").doubt
    assert "had 5 pixels clipped" in held(header | {"NCLIPPED": 5}).doubt


@pytest.mark.parametrize(
    ("cards", "is_a"),
    [
        ({"IMAGETYP": "Flat Field"}, "flat"),
        ({"IMGTYPE": "DOMEFLAT"}, "flat"),
        ({"IMAGETYP": "zero"}, "dark"),
        ({"IMAGETYP": "Dark Frame"}, "dark"),
        ({"IMAGETYP": "FLATDARK"}, "dark"),
    ],
)
def test_other_programs_types_are_understood(cards, is_a):
    for kind in ("dark", "flat"):
        assert ("was taken as" in held(headers()["A"] | cards, kind).doubt) == (kind != is_a)
