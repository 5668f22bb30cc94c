"""A user's world coordinates, as astropy reads them back."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from ioc.exposure.observer import parse_cards
from ioc.signals.refused import REFUSALS
from pixelserver.destinations.draft import Draft
from pixelserver.messages import Frame
from tests.support import verify_fits
from tests.support.live import read_fits

OURS = """CTYPE1 = XOFFSET; CUNIT1 = arcsec; CRPIX1 = 4.5; CRVAL1 = 0; CDELT1 = 0.018
CTYPE2 = YOFFSET; CUNIT2 = arcsec; CRPIX2 = 4.5; CRVAL2 = 0; CDELT2 = 0.018"""
SKY = "CTYPE1 = RA---TAN; CTYPE2 = DEC--TAN; CRVAL1 = 150.1; CRVAL2 = -30.2"
CENTRE = "CRPIX1 = 3; CRPIX2 = 5"
CD = "CD1_1 = -4e-3; CD1_2 = 3e-3; CD2_1 = 3e-3; CD2_2 = 4e-3"
PC = "PC1_1 = 0.8; PC1_2 = 0.6; PC2_1 = -0.6; PC2_2 = 0.8"
SCALE = "CDELT1 = -5e-3; CDELT2 = 5e-3"
SIP = "A_ORDER = 2; B_ORDER = 2; A_2_0 = 0.01; B_1_1 = -0.02"
PIXELS = [[0, 0], [7, 2], [3, 6]]


def written(tmp_path, items, defaults="", compress=False, shape=(8, 8)):
    """The primary and image headers, and the warnings. With `defaults`, raw commands made it."""
    headers = [] if defaults else [[("EXTNAME", "SCI", ""), *parse_cards(OURS)]]
    frames, warnings = [(Frame(np.zeros(shape, "f4"), 0, 0, 0), headers)], []
    draft = Draft([] if defaults else [("ORIGIN", "x", "")], frames, parse_cards(items))
    draft.compress = compress
    product = draft.product(parse_cards(defaults), warnings.append)
    (tmp_path / "x.fits").write_bytes(product.to_bytes())
    verify_fits(tmp_path / "x.fits")
    return *(hdu.header for hdu in read_fits(tmp_path / "x.fits")), warnings


def world(header, key=" "):
    if isinstance(header, str):
        header = fits.Header(parse_cards(header))
    header.remove("NAXIS", ignore_missing=True)  # a primary header has no pixels
    return WCS(header, key=key, fix=False).all_pix2world(PIXELS, 0)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        f"{SKY}; {CENTRE}; {CD}",
        f"{SKY}; {CENTRE}; {SCALE}; {PC}; WCSAXES = 2",
        f"{SKY}; {CENTRE}; {SCALE}; CROTA2 = 30; LONPOLE = 170; RADESYS = FK4; EQUINOX = 1950",
        f"{SKY.replace('TAN', 'ZPN')}; {CENTRE}; {CD}; PV2_1 = 1; PV2_3 = 300",
        f"{SKY.replace('TAN', 'TAN-SIP')}; {CENTRE}; {CD}; {SIP}",
    ],
)
def test_it_is_read_as_if_it_stood_alone(tmp_path, given, compress):
    *headers, warnings = written(tmp_path, given, compress=compress)
    for header in headers:
        assert_allclose(world(header), world(given), rtol=1e-12)
        assert all(header[keyword] == value for keyword, value, _ in parse_cards(given))
    assert warnings == []


@pytest.mark.parametrize(
    ("given", "lacking"),
    [(f"{SKY}; {CD}", "CRPIX1, CRPIX2"), ("CRVAL1 = 150.1; CRVAL2 = -30.2", "CTYPE1, CRPIX1")],
)
def test_a_partial_one_takes_nothing_from_ours_and_warns(tmp_path, given, lacking):
    _, image, (warning,) = written(tmp_path, given)
    assert_allclose(world(image), world(given))
    assert "CUNIT1" not in image and lacking in warning


@pytest.mark.parametrize("given", ["CRPIX1 = 2", PC, "EQUINOX = 2000"])
def test_cards_with_no_unit_adjust_ours(tmp_path, given):
    _, image, warnings = written(tmp_path, given)
    expected = fits.Header(list({c[0]: c for c in parse_cards(f"{OURS}; {given}")}.values()))
    assert_allclose(world(image), world(expected))
    assert warnings == []


def test_crota_turns_our_axes_although_they_are_not_on_the_sky(tmp_path):
    """Pixel (0, 0) is 3.5 pixels left of the centre and below it, and turns anticlockwise."""
    _, image, warnings = written(tmp_path, "CROTA2 = 90")
    assert_allclose(world(image)[0], [3.5 * 0.018, -3.5 * 0.018])
    assert warnings == []


def test_one_with_a_letter_stands_beside_ours(tmp_path):
    given = f"{SKY}; {CENTRE}; {CD}; RADESYS = FK5"
    primary, image, _ = written(tmp_path, given.replace(" =", "A ="))
    assert_allclose(world(image), world(OURS))
    for header in (primary, image):
        assert_allclose(world(header, "A"), world(given))
        assert header["RADESYSA"] == "FK5"


def test_one_that_has_lost_its_place_on_the_sky_is_left_out(tmp_path):
    primary, image, (warning,) = written(tmp_path, f"{SKY.rpartition(';')[0]}; {CENTRE}; {CD}")
    assert_allclose(world(image), world(OURS))
    assert "CTYPE1" not in primary and "no CRVAL2" in warning and warning in image["COMMENT"]


def test_of_two_matrices_the_last_stays(tmp_path):
    _, image, (warning,) = written(tmp_path, f"{SKY}; {CENTRE}; {PC}; {CD}")
    assert_allclose(world(image), world(f"{SKY}; {CENTRE}; {CD}"))
    assert "PC cards are left out" in warning


@pytest.mark.parametrize(
    ("site", "own", "expected"),
    [
        (f"{OURS}; {SIP}", f"{SKY}; {CENTRE}; {CD}", f"{SKY}; {CENTRE}; {CD}"),
        (f"{CENTRE}; {CD}", SKY, f"{SKY}; {CENTRE}; {CD}"),
        (f"{SKY}; {CENTRE}; {CD}", PC, f"{SKY}; {CENTRE}; {SCALE}; {PC}"),
        (f"{SKY}; {CENTRE}; {CD}", "CROTA2 = 9", f"{SKY}; {CENTRE}; {SCALE}; CROTA2 = 9"),
        (f"{SKY}; {CENTRE}; {CD}", SCALE, f"{SKY}; {CENTRE}; {SCALE}"),
        (f"{SKY}; {CENTRE}; {SCALE}; {PC}", "CROTA2 = 9", f"{SKY}; {CENTRE}; {SCALE}; CROTA2 = 9"),
    ],
)
def test_two_sources_share_one_or_the_later_replaces_it(tmp_path, site, own, expected):
    _, image, warnings = written(tmp_path, own, defaults=site)
    assert_allclose(world(image), world(expected))
    assert warnings == []


def test_pixels_in_the_order_read_have_none(tmp_path):
    primary, row, _ = written(tmp_path, f"{SKY}; {CD}; TRIMSEC = [1:2,1:2]", "N = 1", shape=(64,))
    assert not {"CTYPE1", "TRIMSEC"} & set(row) and primary["CRVAL1"] == 150.1


def test_values_have_their_keywords_types():
    assert parse_cards("WCSNAMEB = 12") == [("WCSNAMEB", "12", "")]
    for keyword in ("CRVAL1A", "CD1_2B", "PV2_10", "A_ORDER", "LONPOLE"):
        with pytest.raises(REFUSALS, match=f"{keyword} must be a number"):
            parse_cards(f"{keyword} = 10:00:24")
