"""Conversions, headers and safe writing."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pixelserver import storage
from pixelserver.arrays import convert
from pixelserver.decode import PixelMap
from pixelserver.fits import cards, cube
from pixelserver.fits.file import Plane, Product
from pixelserver.messages import Frame
from tests.support import verify_fits
from tests.support.live import read_fits


@pytest.mark.parametrize(
    ("name", "expected", "clipped"),
    [
        ("CHAR", [0, 2, 255, 255], 3),
        ("INT16", [-32768, 2, 300, 32767], 2),
        ("INT32", [-40000, 2, 300, 2**31 - 1], 1),
    ],
)
def test_conversions_clip_and_count(name, expected, clipped):
    data, count, blank = convert(np.array([-40000, 1.6, 300, 3e9], np.float32), name)
    assert (data.tolist(), count, blank) == (expected, clipped, None)


def test_nan_becomes_blank_and_nothing_else_does():
    data, count, blank = convert(np.array([np.nan, -1e9]), "INT16")
    assert (data.tolist(), count, blank) == ([-32768, -32767], 1, -32768)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["u1", ">i2", ">i4", ">f4", ">f8"])
def test_every_pixel_type_comes_back_whole(tmp_path, dtype, compress):
    data = (np.random.default_rng(0).random((7, 9)) * 200).astype(dtype)
    product = Product([], [Plane(data, [("EXTNAME", "SCI", "")])], {1: "a\nbb"}, compress)
    path, _ = storage.write(
        lambda file, _: file.write(product.to_bytes()), storage.Target(str(tmp_path), "x")
    )
    verify_fits(path)
    assert_array_equal(read_fits(path)[1].data, data)
    assert read_fits(path)[2].data["LINE"].tolist() == ["a", "bb"]


@given(
    st.text(st.sampled_from("ab' &/=\n\0\u00e9\u661f"), max_size=200),
    st.text(max_size=90),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_text_makes_a_valid_header(tmp_path_factory, text, comment, number):
    header = [("NOTE", text, comment), ("COMMENT", text, ""), ("NUMBER", number, comment)]
    path, _ = storage.write(
        lambda file, _: file.write(Product(header, []).to_bytes()),
        storage.Target(str(tmp_path_factory.mktemp("h")), "x"),
    )
    verify_fits(path)
    read = read_fits(path)[0].header
    assert (read["NOTE"], read["NUMBER"]) == (cards.printable(text).rstrip(), number)
    assert "".join(read["COMMENT"]).replace(" ", "") == cards.printable(text).replace(" ", "")


@pytest.mark.parametrize("compress", [False, True])
def test_apostrophes_may_fall_anywhere_in_long_text(tmp_path, compress):
    texts = [
        "a" * before + quotes + "b" * after
        for before in (*range(63, 70), *range(130, 137))
        for quotes in ("'", "''", "' '", "'&x")
        for after in (0, 1, 70)
    ]
    header = [(f"TEXT{n}", text, "the stars'") for n, text in enumerate([*texts, "'" * 150, ""])]
    plane = Plane(np.zeros((2, 2), "i4"), header)
    (tmp_path / "x.fits").write_bytes(Product(header, [plane], compress=compress).to_bytes())
    verify_fits(tmp_path / "x.fits")
    for hdu in read_fits(tmp_path / "x.fits"):
        assert [hdu.header[card[0]] for card in header] == [card[1] for card in header]


@pytest.mark.parametrize("count", range(0, 36, 3))
def test_a_cubes_headers_fit_the_room_left_for_them(tmp_path, count):
    header = [(f"KEY{n}", n, "") for n in range(count)]
    plan = cube.Cube(storage.Target(str(tmp_path), "x"), header, header, {}, [0, 1], [0, 1])
    frame = Frame(np.arange(4), 10**18, 10**18 + 1, 10**18 + 2)
    with storage.part_file(str(tmp_path)) as part, closing(cube.Recording(part)) as recording:
        recording.record(plan, PixelMap(np.arange(4), (2, 2)), [[frame]])
        path = recording.finish(tmp_path).path
    assert read_fits(path)[1].data.tolist() == [[[0, 1], [2, 3]]]


def test_a_failed_write_leaves_nothing_and_names_are_never_reused(tmp_path):
    def failing(file, number):
        file.write(b"half")
        raise OSError("No space left on device")

    target = storage.Target(str(tmp_path), "x", 1)
    with pytest.raises(OSError, match="No space"):
        storage.write(failing, target)
    assert list(tmp_path.iterdir()) == []
    assert [storage.write(lambda file, n: file.write(bytes([n])), target)[1] for _ in range(3)] == [
        1,
        2,
        3,
    ]
    assert (tmp_path / "x_0001.fits").read_bytes() == b"\1"


def test_a_file_is_made_again_if_another_writer_takes_its_number(tmp_path):
    def contents(file, number):
        (tmp_path / "x_0001.fits").touch()
        file.write(bytes([number]))

    path, number = storage.write(contents, storage.Target(str(tmp_path), "x", 1))
    assert (path.name, number, path.read_bytes()) == ("x_0002.fits", 2, b"\2")


def test_a_file_is_synced_before_it_is_named_and_its_folder_after(tmp_path, monkeypatch):
    named = []
    monkeypatch.setattr("os.fsync", lambda _: named.append((tmp_path / "x.fits").exists()))
    storage.write(lambda file, _: file.write(b"data"), storage.Target(str(tmp_path), "x"))
    assert named == [False, True]
