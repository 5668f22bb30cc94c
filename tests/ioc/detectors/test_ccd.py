"""The CCD's physics, with our programs and with Rubin's."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sequencer
from ioc.detectors.ccd.predict import follow
from sequencer.firmware.board import predict
from sequencer.firmware.tree import Tree
from tests.support import RUBIN, experiments, lab, needs_shared
from tests.support.lab import Ccd
from tests.support.programs import function
from tests.support.small import COLUMNS, ROWS

SCENE = np.random.default_rng(5).uniform(100, 9000, (2 * ROWS, 8 * COLUMNS))
ROW_S = 40e-6 + 0.75e-6 + 32 * 2e-6  # e2v.seq: a transfer, a skipped pixel and 32 reads


@pytest.mark.parametrize("vendor", ["e2v", "itl"])
def test_the_photon_transfer_curve_gives_the_gain(vendor):
    points, spec = experiments.photon_transfer(vendor, np.linspace(100, 80_000, 8))
    assert experiments.gain_from(*points) == pytest.approx(spec.gain_e_per_adu, rel=0.02)


def test_each_segment_has_its_gain_bias_and_noise():
    bench = Ccd(20_000, rows=128, columns=64)
    bench.expose(1)
    raw = bench.read()
    overscan, gains = raw[:, :, -4:], np.array(bench.spec.gains(610, False))
    assert_allclose(
        (bench.data(raw).mean(axis=(1, 2)) - overscan.mean(axis=(1, 2))) * gains, 20_000, rtol=0.001
    )
    assert np.ptp(gains) == pytest.approx(0.08) and overscan.mean(axis=(1, 2)).std() > 300
    assert (overscan.std(axis=(1, 2)) * gains).mean() == pytest.approx(5, rel=0.04)


def test_signal_is_in_proportion_to_the_ramp():
    bench = Ccd(SCENE, True, program="[constants]\nRamp: 1220 ns")
    bench.expose(1)
    assert_allclose(bench.data(bench.signal()[0]), 2 * bench.first_segment(SCENE), atol=0.51)


def test_columns_bin_on_the_node():
    slices = ["20 = 0,1,0,0,0,0,0,1", "20 = 0,0,1,1,1,0,0,0", "61 = 0,0,1,0,0,1,0,0"]
    slices += ["20 = 1,0,0,0,0,0,0,0", "20 = 0,1,0,0,0,0,0,0", "20 = 0,0,1,0,0,0,0,0"]
    slices += ["61 = 1,0,0,0,0,0,1,0", "20 = 0,1,0,0,0,0,0,0"]
    source = (
        function("ReadPixel", *slices, clocks="S1,S2,S3,RG,RST,RD,RU,TRG")
        + "constants: P2=1, P3=1\n"
    )
    bench = Ccd(
        SCENE,
        True,
        program=source + "[subroutines]\nReadRow:\nCALL RowForward\nCALL ReadPixel repeat(16)\nRTS",
    )
    bench.expose(1)
    pairs = bench.first_segment(SCENE).reshape(ROWS, -1, 2).sum(axis=2)
    assert_allclose(bench.signal()[0, :ROWS, 6:14], pairs, atol=0.51)
    assert bench.layout("Read").columns == (6, 14, 0, 2)


def test_conversions_that_come_too_soon_are_lost():
    bench = Ccd(program="[constants]\nRamp: 300 ns")
    assert bench.read().shape == (16, ROWS + 6, 16)


def test_a_clear_removes_the_charge_and_a_read_without_one_shows_it():
    bench = Ccd(SCENE, True)
    bench.wait(1, lit=True)
    bench.run("Clear")
    assert not bench.signal().any()
    bench.wait(1, lit=True)
    assert bench.signal().any() and not bench.signal().any()


def test_reading_with_the_shutter_open_smears():
    scene = np.zeros_like(SCENE)
    scene[5, COLUMNS - 1] = 1e7
    bench = Ccd(scene, True)
    bench.board.shutter_open = True
    column = bench.data(bench.signal()[0])[:, 0]
    assert_allclose(column[6:], 1e7 * ROW_S, atol=0.51)
    assert not column[:5].any()


def test_a_bright_pixel_blooms_along_its_column_and_no_charge_is_lost():
    scene = np.zeros_like(SCENE)
    scene[12, COLUMNS - 4] = 6 * 150_000
    bench = Ccd(scene, True)
    bench.expose(1)
    image = bench.data(bench.signal()[0])
    assert image[9:16, 3].tolist() == [75_000, *[150_000] * 5, 75_000] and image.sum() == 900_000


def test_the_adc_has_18_bits():
    bench = Ccd(140_000, True)
    bench.point(RowBin=2)
    bench.expose(1)
    assert bench.read().max() == 2**18 - 1


def test_transfer_inefficiency_trails_into_the_overscan():
    bench = Ccd(100_000, rows=200, columns=100, parallel_cti=1e-5, serial_cti=2e-5, gain_spread=0)
    bench.expose(1)
    raw = bench.read()
    raw -= raw[:, :, -3:].mean(axis=(1, 2), keepdims=True)
    assert raw[:, 200, 12:110].mean() == pytest.approx(100_000 * 200 * 1e-5, rel=0.03)
    assert raw[:, 1:200, 110].mean() == pytest.approx(100_000 * 110 * 2e-5, rel=0.03)


def test_the_manuals_flat_is_uniform_along_columns():
    scene = experiments.uneven_light(ROWS, COLUMNS)
    bench, image = experiments.with_the_light_on("Flat", scene, ROWS, COLUMNS, ideal=True)
    light = bench.first_segment(scene)
    assert (np.ptp(light, axis=0) > 0.5 * light.mean(axis=0)).all()
    # Row 0 is on the array during the pause before the image opens, as all the others are.
    pause_s = 32 * 0.75e-6 + 2.2e-6
    assert_allclose(image, light.sum(axis=0) * ROW_S + light * pause_s, atol=0.51)
    assert (np.ptp(image, axis=0) < 0.02 * image.mean(axis=0)).all()


def test_the_manuals_reverse_clocking_gives_rising_blocks():
    _, image = experiments.with_the_light_on("Linearity", 1e5, 48, COLUMNS, ideal=True)
    blocks = image[:, 0].reshape(6, 8)
    assert_allclose(np.diff(blocks, axis=0), 1e5 * 0.010, atol=1.01)
    assert_allclose(np.diff(blocks, axis=1), 1e5 * (ROW_S + 40e-6), atol=1.01)


def rubin(name, scene, ideal=True):
    """The file's full serial register, with only 100 rows."""
    vendor = "e2v" if "E2V" in name else "itl"
    bench = Ccd(
        scene, ideal, vendor, sequencer.load(RUBIN / name), 100, 512 if vendor == "e2v" else 509
    )
    bench.point(ReadRows=100)
    return bench


def wide_scene(bench):
    return np.random.default_rng(2).uniform(100, 9000, bench.spec.wiring.shape)


V1 = pytest.mark.parametrize("name", ["FP_E2V_3s_cp_v1.seq", "FP_ITL_3s_cp_v1.seq"])


@pytest.mark.parametrize("name", [None, pytest.param("FP_E2V_3s_cp_v1.seq", marks=needs_shared)])
def test_pocket_pumping_makes_dipoles(name):
    bench = rubin(name, 5000, ideal=False) if name else Ccd(5000, rows=100, columns=100)
    bench.point(PumpNumber=4000)
    image = experiments.pocket_pump(bench, 1)[0, 1:-1]
    image -= np.median(image)
    bright, dark = np.argwhere(image > 800), np.argwhere(image < -800)
    assert 8 <= len(bright) <= 10 and abs(len(bright) - len(dark)) <= 1
    assert (
        sum(
            any(x == other_x and abs(y - other_y) == 1 for other_y, other_x in dark)
            for y, x in bright
        )
        >= len(bright) - 1
    )
    bench.expose(1)
    assert np.ptp(bench.data(bench.read())[0]) < 800


@needs_shared
@V1
@pytest.mark.parametrize(
    ("main", "read", "lit"),
    [("RowShiftF", np.s_[:93], np.s_[7:]), ("RowShiftR", np.s_[7:], np.s_[:93])],
)
def test_rubins_row_shifts_move_the_scene(name, main, read, lit):
    bench = rubin(name, 0)
    bench.show(scene := wide_scene(bench), True)
    bench.point(ShiftCount=7)
    bench.expose(1)
    bench.run(main)
    image, ratio = (
        bench.data(bench.signal()[0]),
        bench.layout("Read").ramp_cycles * 10 / bench.spec.ramp_ns,
    )
    assert_allclose(image[read], ratio * bench.first_segment(scene)[lit], atol=0.51)
    assert (image > 0).sum() == image[read].size


@needs_shared
@V1
def test_rubins_guider_reads_its_window(name):
    bench = rubin(name, 0)
    bench.show(scene := wide_scene(bench), True)
    wiring = bench.spec.wiring
    bench.point(
        PreRowsG=30,
        ReadRows=50,
        OverRows=2,
        PreCols=100,
        ReadCols=50,
        PostCols=wiring.columns - 150,
    )
    bench.expose(1)
    image, layout = bench.signal("ReadGuider")[0], bench.layout("ReadGuider")
    window = image[:50, wiring.prescan + 1 : wiring.prescan + 50]
    assert_allclose(window, bench.first_segment(scene)[30:80, 101:150], atol=0.51)
    assert (image != 0).sum() == window.size
    assert (layout.rows, layout.columns) == (
        (0, 50, 30, 1),
        (wiring.prescan + 1, wiring.prescan + 50, 101, 1),
    )


@needs_shared
def test_rubins_reset_gate_only_file_reads_no_scene():
    bench = rubin("itl-RGonly.seq", 5000)
    bench.wait(1, lit=True)
    main = next(main for main, pixels in sequencer.check(bench.program).pixels.items() if pixels)
    assert bench.signal(main).size > 500_000 and not bench.signal(main).any()


@needs_shared
@pytest.mark.parametrize("vendor", ["e2v", "itl"])
def test_every_focal_plane_file_reads_the_frame_that_its_pointers_imply(vendor):
    wiring, count = lab.spec(f"lsst-{vendor}").wiring, 0
    for path in RUBIN.glob(f"FP_{vendor.upper()}*.seq"):
        try:
            program = sequencer.load(path)
        except sequencer.CompileError:
            continue
        value = {name: program.pointer_value(name) for name in program.pointers}
        rows = value["ReadRows"] + value.get("OverRows", 0)
        columns = sum(
            value.get(name, 0) for name in ("UnderCols", "ReadCols", "ReadCols2", "OverCols")
        )
        (image,) = predict(
            partial(follow, wiring), Tree(program.words), program.mains["Read"]
        ).scans
        assert image.widths == (columns,) * rows, path.name
        bench = rubin(path.name, 1000)
        assert bench.read().shape == (16, 100 + rows - value["ReadRows"], columns), path.name
        count += 1
    assert count >= 15


def test_a_whole_read_of_one_exposure_matches_a_read_of_collected_charge():
    direct, collected = Ccd(SCENE), Ccd(SCENE)
    for bench in (direct, collected):
        bench.expose(1.3)
    collected.show(SCENE, ideal=False)  # a new scene makes it collect the light so far
    assert np.array_equal(direct.read(), collected.read())
