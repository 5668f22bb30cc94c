"""From a record to header cards."""

import pytest

from ioc.compat.stored import without_refused
from ioc.exposure.cards import primary_cards
from ioc.exposure.observer import parse_cards
from ioc.exposure.settings import FrameType, Labels, SampleMode
from ioc.signals.refused import REFUSALS
from pixelserver.fits.cards import merged
from tests.support import plans, small

INFRARED = plans.infrared()


def header(cards):
    return {keyword: value for keyword, value, _ in merged(cards)}


def primary(*parts):
    images = [part.record.plan.images[0] for part in parts]
    return header(primary_cards(parts, images) + parts[0].users_cards)


def extensions(part):
    (image,) = part.record.plan.images
    each = (part.layout.extensions(part.record, image.scan, o, 1, True) for o in image.outputs)
    return [header(cards) for headers in each for cards in headers]


def beams(coadds):
    fowler = {"mode": SampleMode.FOWLER, "time_s": 1.5, "reads": 2}
    return INFRARED.part(2, coadds=coadds, pattern=("A", "B"), **fowler)


def test_the_primary_header_has_what_all_extensions_agree_on():
    expected = {"EXPTIME": 3, "NCOADD_R": 2, "ITIME": 1500, "NDR_R": 2, "DETECT": "Array2"}
    assert expected.items() <= primary(beams(4)).items()
    assert primary(beams(4))["SATLEVL1"] == round(small.BIAS + 0.97 * 0.6 * 300_000 / small.GAIN)
    assert not {"EXPTIME", "NCOADD_R", "COADDS", "RDNOISE"} & primary(beams(3)).keys()
    shown = [(h["BEAM"], h["OBSMODE"], h["NCOADD_R"], h["EXPTIME"]) for h in extensions(beams(3))]
    assert shown == [("A", "A", 2, 3.0), ("B", "B", 1, 1.5)]
    both = primary(INFRARED.part(1, time_s=1), INFRARED.part(2, time_s=2))
    assert (both["DETECT"], both["SAMPMODE"]) == ("Array1 Array2", "Single")
    assert not {"EXPTIME", "ITIME", "ITIME_R"} & both.keys()


def test_the_observer_outranks_the_site_which_outranks_us():
    labels = Labels(observer_cards=(("OBSERVAT", "mine", ""),))
    site = ("OBSERVAT", "site", ""), ("TELESCOP", "site", "")
    cards = primary(INFRARED.part(site_cards=site, time_s=1, labels=labels))
    assert (cards["OBSERVAT"], cards["TELESCOP"]) == ("mine", "site")


def test_the_observers_wcs_takes_nothing_from_the_sites():
    site = parse_cards("CTYPE1 = XOFFSET; CUNIT1 = arcsec; CD1_1 = 0.02")
    own = parse_cards("CTYPE1 = RA---TAN; CRVAL1 = 150.1; CDELT1 = 5e-6")
    part = INFRARED.part(site_cards=site, time_s=1, labels=Labels(observer_cards=tuple(own)))
    assert part.users_cards == own


def test_a_ccds_type_and_segments():
    planner = plans.ccd()
    for seconds, expected in ((0, "BIAS"), (5, "DARK")):
        part = planner.part(time_s=seconds, frame_type=FrameType.BACKGROUND)
        assert (primary(part)["IMGTYPE"], primary(part)["OBSTYPE"]) == (expected, expected)
    first, *_, last = segments = extensions(part)
    assert (len(segments), first["EXTNAME"], last["EXTNAME"]) == (16, "Segment10", "Segment00")
    assert (first["DATASEC"], first["DETSEC"]) == ("[11:26,1:24]", "[16:1,1:24]")


@pytest.mark.parametrize(
    ("text", "value", "comment"),
    [
        ("OBJECT = 1E5", "1E5", ""),
        ("OBJECT = 007 / bond", "007", "bond"),
        ("AIRMASS = 1.25/ at start", 1.25, "at start"),
        ("AIRMASS = 1.25/start", 1.25, "start"),
        ("FLUX = 1.5D3", 1500.0, ""),
        ("NOTE = 'it''s; fine'", "it's; fine", ""),
        ("NOTE = 'a / b'/c / d", "a / b", "c / d"),
        ('NOTE = "it\'s; fine" / c', "it's; fine", "c"),
        ("NOTE = it's", "it's", ""),
        ("NOTE = '12'", "12", ""),
        ("DICHROIC = 50/50", "50/50", ""),
        ("BAND = H/K / two", "H/K", "two"),
        ("SERIAL = 123456789012345678901", "123456789012345678901", ""),
        ("SERIAL = 0123", "0123", ""),
        ("SWVER = 1.10", "1.10", ""),
        ("SWVER = 2", 2, ""),
        ("COMMIT = 12e3456", "12e3456", ""),
        ("GAIN = 010", 10, ""),
        ("EMPTY =", "", ""),
        ("EMPTY = / none", "", "none"),
        ("COMMENT = a / b", "a / b", ""),
        ("history x = 1 / 2", "x = 1 / 2", ""),
    ],
)
def test_an_observers_card_is_read_as_it_was_meant(text, value, comment):
    first, last = parse_cards(f"{text}; N = 1")
    assert (first[1:], type(first[1]), last) == ((value, comment), type(value), ("N", 1, ""))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DATE-OBS = 2026-01-01", "DATE-OBS comes from the board's clock"),
        ("utend = 1", "UTEND comes from the board's clock"),
        ("EXPTIME = abc", "EXPTIME must be a number, not 'abc'"),
        ("NDR_R = T", "NDR_R must be a number"),
    ],
)
def test_a_card_that_would_be_lost_or_misread_is_refused(text, cause):
    with pytest.raises(REFUSALS, match=cause):
        parse_cards(text)
    assert without_refused(f"A = 'x;y'; {text}\nB = 2") == "A = 'x;y'; B = 2"
