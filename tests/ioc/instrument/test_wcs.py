"""A telescope's world coordinates reach every image of every kind of file."""

import math

import pytest
from astropy.wcs import WCS

from tests.support import verify_fits

SKY = """CTYPE1 = 'RA---TAN'; CTYPE2 = 'DEC--TAN'; CRVAL1 = {}; CRVAL2 = -30.2; CRPIX1 = 1
CRPIX2 = 1; CD1_1 = -5e-6; CD2_2 = 5e-6"""


def right_ascensions(ioc):
    """Of each image's first pixel."""
    verify_fits(ioc.get("fits1:FullFileName_RBV"))
    found = []
    for hdu in (hdu for hdu in ioc.file()[1:] if hdu.is_image):
        ra, dec, *_ = WCS(hdu.header, fix=False).wcs_pix2world([[0] * hdu.data.ndim], 0)[0]
        assert dec == pytest.approx(-30.2)
        found.append(round(ra, 9))
    return found


def test_ramps_and_cubes(nici):
    nici.put("fits1:Header", SKY.format(150.1))
    nici.acquire(SampleMode="Ramp", NumReads=3)
    assert right_ascensions(nici) == [150.1] * 3
    nici.acquire(SampleMode="Single", NumReads=1, Streaming="Yes", NumImages=2)
    assert nici.file()[1].data.ndim == 3 and right_ascensions(nici) == [150.1]


def test_arrays_that_share_a_file_may_each_have_their_own(nici):
    nici.put("fits1:Header", SKY.format(150.1))
    nici.put(":Acquire")
    assert right_ascensions(nici) == [150.1, 150.1]
    nici.put(":A2:fits1:Header", SKY.format(20))
    nici.put(":Acquire")
    assert right_ascensions(nici) == [150.1, 20] and "CRVAL1" not in nici.file()[0].header


def test_a_second_array_adjusts_the_firsts_and_is_told_what_is_left_out(nici):
    nici.put("fits1:Header", SKY.format(150.1))
    nici.put(":A2:fits1:Header", "CRPIX1 = 101; AIRMASS = 1.5")
    nici.put(":Acquire")
    east = 100 * 5e-6 / math.cos(math.radians(30.2))
    assert right_ascensions(nici) == pytest.approx([150.1, 150.1 + east], abs=1e-7)
    assert nici.get(":A2:cam1:StatusMessage_RBV").endswith("so it lacks AIRMASS")


def test_a_ccds_segments(ccd):
    ccd.set("fits1", Header=SKY.format(150.1), Compress="Yes")
    ccd.acquire()
    assert right_ascensions(ccd) == [150.1] * 16
