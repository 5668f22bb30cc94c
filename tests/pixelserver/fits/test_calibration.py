"""The right image is found in a calibration file, or the file is refused."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from pixelserver.fits.calibration import read_calibration, read_maps
from pixelserver.fits.read import read_image
from pixelserver.refusal import Refusal

SHAPE = (4, 6)


def image(name, value, **cards):
    return fits.ImageHDU(np.full(SHAPE, value, np.float32), fits.Header(cards), name or None)


def table():
    return fits.BinTableHDU.from_columns([fits.Column("X", "J", array=[1])], name="SCI")


@pytest.fixture
def write(tmp_path):
    def write(*hdus):
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "in.fits", overwrite=True)
        return tmp_path / "in.fits"

    return write


def level(path, array=1, kind="dark"):
    return read_calibration(path, SHAPE, array, kind)["A"].images["SCI"].mean()


@pytest.mark.parametrize("name", ["SCI", "IMAGE", "DARK", "MASTER", ""])
@pytest.mark.parametrize("other", ["MASK", "UNCERT", "VAR", "DQ", "ERR", "BPM", "PIXELDQ", "WHT_2"])
def test_what_comes_before_the_image_is_passed_over(write, name, other):
    path = write(table(), image(other, 1), image(name, 7))
    assert level(path) == read_image(path, SHAPE).mean() == 7


def test_a_ccddata_file(tmp_path):
    ones = np.ones(SHAPE)
    dark = CCDData(7 * ones, StdDevUncertainty(ones), ones > 0, unit="adu")
    dark.write(tmp_path / "primary.fits")
    dark.write(tmp_path / "extension.fits", as_image_hdu=True)
    assert level(tmp_path / "primary.fits") == level(tmp_path / "extension.fits") == 7


def test_of_several_images_the_file_must_say_which(write):
    path = write(image("FLAT", 9), image("DARK", 7), image("OTHER", 1))
    assert (level(path), level(path, kind="flat")) == (7, 9)
    assert level(write(image("", 2, DETECT="Array2"), image("", 1, DETECT="Array1"))) == 1
    path = write(image("SCI", 2, EXTVER=2), image("SCI", 1, EXTVER=1))
    assert (level(path, 1), level(path, 2)) == (1, 2)
    with pytest.raises(Refusal, match="images SCI, SCI, and does not say which Array3 is to use"):
        level(path, 3)
    for names in ("", ""), ("HOT", "MEAN"):
        with pytest.raises(Refusal, match="does not say which"):
            level(write(*(image(name, 1) for name in names)))
    with pytest.raises(Refusal, match="holds no dark, but only MASK, UNCERT"):
        level(write(image("MASK", 1), image("UNCERT", 1)))


def test_a_ccds_segments_are_taken_by_name(write):
    numbers = [10, 11, 12, 13, 14, 15, 16, 17, 7, 6, 5, 4, 3, 2, 1, 0]
    path = write(image("MASK", 1), *(image(f"Segment{n:02d}", n) for n in sorted(numbers)))
    stack = read_calibration(path, (16, *SHAPE), 1, "dark")["A"].images["SCI"]
    assert stack[:, 0, 0].tolist() == numbers


def test_each_array_gets_its_own_three_maps(write):
    names = {"ZERO": 10, "SQUARE": 20, "CUBE": 30}
    path = write(*(image(name, n + v, EXTVER=v) for name, n in names.items() for v in (1, 2)))
    assert read_maps(path, (3, *SHAPE), 2)[:, 0, 0].tolist() == [12, 22, 32]
    others = image("SQUARE", 0, BUNIT="1/adu"), image("CUBE", 0, BUNIT="ADU**-2")
    assert read_maps(write(image("ZERO", 5, BUNIT="DN"), *others), (3, *SHAPE), 1)[0, 0, 0] == 5
    for zeros, cause in (
        ([image("ZERO", 5), image("ZERO", 6)], "does not say which"),
        ([image("ZERO", 5, BUNIT="electron")], "ZERO has BUNIT 'electron'"),
        ([image("ZERO", 5, DETECT="Array2")], "taken with Array2, not Array1"),
    ):
        with pytest.raises(Refusal, match=cause):
            read_maps(write(*zeros, *others), (3, *SHAPE), 1)


@pytest.mark.parametrize(
    "name", ["HOTPIX", "BADPIXMAP", "ERRMAP", "INVVAR", "STDERR", "MASKS", "WEIGHTMAP", "NCOMB"]
)
def test_a_map_of_another_quantity_is_no_dark(write, name):
    assert level(write(image(name, 1), image("DARKMAP", 7))) == 7
    with pytest.raises(Refusal, match=f"holds no dark, but only {name}"):
        level(write(image(name, 1)))


def test_a_blank_unit_does_not_hide_the_primary_headers(write):
    path = write(*(image(name, 7, BUNIT="") for name in ("SCI", "ZERO", "SQUARE", "CUBE")))
    fits.setval(path, "BUNIT", value="electron")
    assert read_calibration(path, SHAPE, 1, "dark")["A"].header["BUNIT"] == "electron"
    with pytest.raises(Refusal, match="has BUNIT 'electron'"):
        read_maps(path, (3, *SHAPE), 1)


def test_quoted_numbers_are_numbers(write):
    path = write(image("SCI", 7, EXPTIME=" 10.5", COADDS="3", NDR="many", OBJECT="10"))
    header = read_calibration(path, SHAPE, 1, "dark")["A"].header
    found = [header[keyword] for keyword in ("EXPTIME", "COADDS", "NDR", "OBJECT")]
    assert found == [10.5, 3, "many", "10"]
