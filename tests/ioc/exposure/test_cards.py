"""From a record to header cards."""

from ioc.exposure.settings import FrameType, Labels, SampleMode
from pixelserver.fits.cards import merged
from tests.support import plans, small


def header(cards):
    return {keyword: value for keyword, value, _ in merged(cards)}


def extensions(part):
    (image,) = part.record.plan.images
    each = (part.layout.extensions(part.record, image.scan, o, 1, True) for o in image.outputs)
    return [header(cards) for headers in each for cards in headers]


def test_an_infrared_files_times_and_coadds():
    part = plans.infrared().part(
        2, mode=SampleMode.FOWLER, time_s=1.5, reads=2, coadds=3, pattern=("A", "B")
    )
    primary = header(part.layout.primary(part.record))
    expected = {"EXPTIME": 4.5, "ITIME": 1500, "NDR_R": 2, "CBMODE": "ARC_D", "DETECT": "Array2"}
    assert {key: primary[key] for key in expected} == expected
    assert primary["SATLEVEL"] == round(small.BIAS + 0.97 * 0.6 * 300_000 / small.GAIN)
    beams = [(h["BEAM"], h["NCOADD_R"], h["EXPTIME"]) for h in extensions(part)]
    assert beams == [("A", 2, 3.0), ("B", 1, 1.5)]


def test_the_observer_outranks_the_site_which_outranks_us():
    labels = Labels(observer_cards=(("OBSERVAT", "mine", ""),))
    site = ("OBSERVAT", "site", ""), ("TELESCOP", "site", "")
    part = plans.infrared().part(site_cards=site, time_s=1, labels=labels)
    primary = header(part.layout.primary(part.record))
    assert (primary["OBSERVAT"], primary["TELESCOP"]) == ("mine", "site")


def test_a_ccds_type_and_segments():
    planner = plans.ccd()
    for seconds, expected in ((0, "BIAS"), (5, "DARK")):
        part = planner.part(time_s=seconds, frame_type=FrameType.BACKGROUND)
        assert header(part.layout.primary(part.record))["IMGTYPE"] == expected
    first, *_, last = segments = extensions(part)
    assert (len(segments), first["EXTNAME"], last["EXTNAME"]) == (16, "Segment10", "Segment00")
    assert (first["DATASEC"], first["DETSEC"]) == ("[11:26,1:24]", "[16:1,1:24]")
