import numpy as np
import pytest
from astropy.io import fits

from pixelserver.fits.file import Plane, Product
from tests.support import verify_fits

CARDS = [("EXTNAME", "SCI", ""), ("COMMENT", "one", ""), ("NOTE", "x" * 90, ""), ("GAIN", 2.5, "")]


def written(path, data, compress):
    path.write_bytes(Product([], [Plane(data, CARDS)], compress=compress).to_bytes())
    verify_fits(path)
    with fits.open(path, memmap=False, checksum=True) as hdus:
        cards = [tuple(card) for card in hdus[1].header.cards if "SUM" not in card.keyword]
        return hdus[1].data, cards


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
@pytest.mark.parametrize("shape", [(5,), (300,), (1, 5), (64, 7), (128, 4), (150, 33)])
def test_compressed_floats_read_back_as_plain_ones_do(tmp_path, shape, dtype):
    data = np.random.default_rng(0).normal(size=shape).astype(dtype)
    data.flat[:4] = np.nan, np.inf, -0.0, 1e-42
    plain, plain_cards = written(tmp_path / "plain.fits", data[::-1], compress=False)
    packed, packed_cards = written(tmp_path / "packed.fits", data[::-1], compress=True)
    assert (packed.shape, packed.dtype.name) == (plain.shape, plain.dtype.name)
    assert packed.astype(plain.dtype).tobytes() == plain.tobytes()
    assert packed_cards == plain_cards


def test_tiles_that_compress_to_one_size_are_kept_apart(tmp_path):
    data = np.ones((128, 50), "f4")
    assert (written(tmp_path / "x.fits", data, compress=True)[0] == 1).all()
