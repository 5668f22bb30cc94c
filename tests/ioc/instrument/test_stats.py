"""The figures of the last image, and the preview as Phoebus is given it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

NAMES = ("MeanValue", "Sigma", "MinValue", "MaxValue", "Total")


def check(ioc, pixels):
    pixels = pixels.astype(float)
    expected = [pixels.mean(), pixels.std(), pixels.min(), pixels.max(), pixels.sum()]
    assert [ioc.get(f"stats1:{name}_RBV") for name in NAMES] == pytest.approx(expected)


def limits(ioc):
    return ioc.get("stats1:DisplayLow_RBV"), ioc.get("stats1:DisplayHigh_RBV")


def test_only_the_pixels_read_count(nici, scene):
    nici.show(scene)
    check(nici, nici.acquire())
    image = nici.acquire(Subarrays="3 5 8 16")
    assert np.count_nonzero(image) == 4 * 8 * 16
    check(nici, image[image != 0])
    assert limits(nici)[0] >= image[image != 0].min()
    nici.set("sim1", Scene="Dark")
    check(nici, nici.acquire())


def test_the_limits_hug_the_sky_whatever_the_stars(nici):
    scene = np.random.default_rng(1).normal(4000, 200, (64, 64))  # 1000 ADU, with a sigma of 50
    scene[::16, ::16] = 100_000
    nici.show(scene)
    nici.acquire()
    low, high = limits(nici)
    assert 500 < low < 900 and 1100 < high < 1500
    nici.set("sim1", Scene="Dark")
    nici.acquire()
    assert limits(nici) == (-0.5, 0.5)


def test_a_ccds_figures_follow_the_segment(ccd):
    check(ccd, ccd.acquire()[:24, 10:26])
    ccd.put("image1:Segment", 5)
    check(ccd, ccd.image()[:24, 10:26])
    assert "EXTNAME = Segment15" in ccd.get("image1:Header_RBV")
    ccd.set("seq1:Ptr", RowBin=2, ReadRows=5, PreCols=3, ReadCols=8, PostCols=5)
    check(ccd, ccd.acquire()[:11, 11:18])
    ccd.put("fits1:Header", "DATASEC = [12:15,*]; DETSEC = nowhere")
    check(ccd, ccd.acquire()[:, 11:15])


def test_the_upright_preview_has_its_last_row_first(nici, scene):
    nici.show(scene)
    nici.acquire()
    assert_array_equal(nici.image("image2"), nici.file()[1].data)
    assert_array_equal(nici.get("image2:DisplayData").reshape(64, 64), nici.image("image2")[::-1])
    assert (nici.get("image2:SpanX_RBV"), nici.get("image2:SpanY_RBV")) == (64, 64)


def test_a_section_that_overruns_the_image_is_left_out(ccd):
    ccd.put("fits1:Header", "DATASEC = [11:512,1:24]")
    check(ccd, ccd.acquire()[:24, 10:26])
    assert ccd.file()[1].header["DATASEC"] == "[11:26,1:24]"
    assert "lies outside an image" in ccd.get("cam1:StatusMessage_RBV")
