"""Each card states what happened to the pixels, however the exposure was started."""

import math
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import arrayioc, verify_fits
from tests.support.live import Refused
from tests.support.small import BIAS, GAIN, SIZE, signal_e


def seconds(header, first, last):
    times = [datetime.fromisoformat(header[key]) for key in (first, last)]
    return (times[1] - times[0]).total_seconds()


def covered(header):
    mask = np.zeros((SIZE, SIZE), bool)
    for n in range(header["NUMARRAY"]):
        x, y, width, height = map(int, header[f"ARRAY{n + 1}"].split())
        mask[y : y + height, x : x + width] = True
    return mask | mask[::-1] | mask[:, ::-1] | mask[::-1, ::-1]


def test_the_cards_predict_the_pixels_of_a_flat_scene(nici):
    nici.set("sim1", Scene="Flat", Ideal="Yes", Flux=2000)

    @settings(max_examples=25)
    @given(
        SampleMode=st.sampled_from(["Single", "Fowler", "Ramp"]),
        AcquireTime=st.sampled_from([0.25, 1.0005, 7]),
        NumReads=st.integers(2, 5),
        NumExposures=st.integers(3, 5),
        CoaddPattern=st.sampled_from(["A", "A B", "B A A"]),
        PedestalDelay=st.sampled_from([0, 0.5]),
        Subarrays=st.sampled_from(["full", "3 5 9 16", "0 0 8 16, 16 8 9 20"]),
        FrameType=st.sampled_from(["Normal", "FlatField"]),
    )
    def check(**camera):
        nici.acquire(**camera)
        primary, *hdus = nici.file()
        images = [hdu for hdu in hdus if hdu.name == "SCI"]
        assert sum(hdu.header["NCOADDS"] for hdu in images) == camera["NumExposures"]
        for hdu in images:
            h, read = hdu.header, covered(hdu.header)
            assert_array_equal(hdu.data != 0, read)
            assert h["EXPTIME"] == pytest.approx(h["ITIME_R"] * h["NCOADD_R"])
            assert h["ITIME"] == pytest.approx(1000 * h["ITIME_R"])
            assert h["NDR"] == h["NDR_R"] and h["COADDS"] == h["CO_ADDS"] == h["NCOADD_R"]
            own = {"BEAM", "OBSMODE", "BITPIX", "NAXIS", "DATE-OBS", "MJD-OBS"}
            for key in set(primary.header) & set(h) - own:
                assert key.endswith("SUM") or primary.header[key] == h[key], key
            rate, pixels = h["SIMFLUX"] / h["GAIN"], hdu.data[read]
            if h["SAMPMODE"] == "Single":
                # Pixels are read over one frame time, and reads are a frame time apart.
                least_s = h["EXPTIME"] + h["COADDS"] * h["FRMTIME"] * (h["NDR"] - 1) / 2
                signal = pixels - h["COADDS"] * BIAS - rate * least_s
                assert -3 < signal.min() <= signal.max() < 3 + rate * h["FRMTIME"] * h["COADDS"]
                assert signal.min() < signal.max() or not read.all()  # a window may take < 1 ADU
            elif h["SAMPMODE"] == "Fowler":
                assert_allclose(pixels, rate * h["EXPTIME"], atol=h["COADDS"])
                waited_s = seconds(h, "DATE-BEG", "SCANTIME")
                assert waited_s == pytest.approx(h["RTIME"] / 1000, abs=1e-3)
            else:
                assert h["BUNIT"] == "adu/s"
                assert_allclose(pixels, rate, atol=1.5 / h["ITIME_R"])
            assert pixels.max() < h["SATLEVEL"]
            assert (
                h["EXPTIME"]
                < seconds(h, "DATE-BEG", "DATE-END")
                <= primary.header["ELAPSED"] + 1e-5
            )
        assert len({hdu.header["DATE-BEG"] for hdu in images}) == len(images)

    check()


@pytest.mark.parametrize(
    ("mode", "reads", "coadds", "linearize"),
    [("Fowler", 1, 8, "No"), ("Fowler", 4, 1, "Yes"), ("Single", 4, 3, "No"), ("Ramp", 8, 2, "No")],
)
def test_noise_and_saturation_are_those_of_the_stored_pixels(nici, mode, reads, coadds, linearize):
    nici.set(SampleMode=mode, NumReads=reads, NumExposures=coadds, AcquireTime=0.1)
    nici.set("proc1", Linearize=linearize)
    nici.set("sim1", Scene="Dark", Seed=5)
    difference, header = nici.acquire() - nici.acquire(), nici.file()[1].header
    noise_e = np.median(abs(difference)) / 0.6745 / math.sqrt(2) * header["GAIN"]
    assert noise_e == pytest.approx(header["RDNOISE"], rel=0.06)
    nici.set("sim1", Scene="Flat")
    for flux, share in ((15_500, 0), (18_500, 1)):  # the well holds 180,000 electrons
        nici.put("sim1:Flux", flux)
        image = nici.acquire(AcquireTime=10)
        assert np.mean(image >= nici.file()[1].header["SATLEVEL"]) == pytest.approx(share, abs=0.02)


def test_a_macros_file_says_nothing_of_settings_that_it_did_not_use(nici, tmp_path):
    macro = tmp_path / "cds.tcl"
    macro.write_text(
        "CLOCK1 RESET; IMAGE1 NEW; CLOCK1 SCAN 0; IMAGE1 PEDESTAL; IMAGE1 NEW; eval $argv\n"
        "CLOCK1 SCAN 1000; IMAGE1 ADD 0; IMAGE1 DECODE; IMAGE1 SENDTO FF"
    )

    def run(*arguments):
        done = arrayioc("macro", "--port", nici.port, "--", *arguments)
        assert done.returncode == 0, done.stderr
        return nici.file()[0].header

    nici.set(SampleMode="Ramp", AcquireTime=30, NumReads=8, NumExposures=5)
    header = run(macro)
    assert not {"EXPTIME", "NDR", "SAMPMODE", "ITIME_R", "COADDS", "SATLEVEL"} & set(header)
    assert (header["OBJECT"], header["BIAS_R"], nici.file()[1].header["GAIN"]) == ("", 0.6, GAIN)
    nici.put("fits1:Object", "M31")
    nici.put("idac1:VDETCOM", -3.6)
    header = run("fowler", 2000, 4)
    assert (header["OBJECT"], header["BIAS_R"], header["DAC01"]) == ("M31", 0.4, "VDETCOM=-3.6")
    twins = [header[key] for key in ("NDR", "NDR_R", "ITIME", "ITIME_R", "EXPTIME", "NCOADD_R")]
    assert twins == [4, 4, 2000, 2, 2, 1]
    verify_fits(nici.get("fits1:FullFileName_RBV"))
    header = run(macro, "IDAC1", "configure", "-VDETCOM", -3.5)  # between its two scans
    assert not {"BIAS_R", "DAC01"} & set(header) and header["DAC02"] == "VDDUC=-4"


def test_a_read_by_hand_dates_from_the_reset_and_shows_the_window_that_pointers_made(nici):
    nici.put("clock1:ResetPeriod", 0)
    nici.set("sim1", Scene="Flat", Ideal="Yes", Flux=100_000)
    nici.put("seq1:Ptr:ReadFours", 4)
    nici.put("seq1:Trigger", 1)
    nici.put("seq1:Trigger", 0)
    hdu = nici.file()[1]
    assert "EXPTIME" not in hdu.header and hdu.header["ARRAY1"] == "0 0 32 16"
    gathered_s = (hdu.data[0, 0] - BIAS) * GAIN / 100_000
    assert seconds(hdu.header, "DATE-BEG", "SCANTIME") == pytest.approx(gathered_s, abs=1e-3)


def test_a_ccds_times_are_measured(ccd):
    ccd.set("sim1", Scene="Flat", Ideal="Yes", Flux=100_000)
    ccd.put("seq1:Trigger", 1)
    ccd.put("cam1:ShutterControl", "Open")
    ccd.put("cam1:FrameType", "Background")
    with pytest.raises(Refused, match="ShutterControl holds the shutter open"):
        ccd.acquire()
    ccd.put("cam1:ShutterControl", "Close")
    ccd.put("seq1:Trigger", 0)
    primary, segment = ccd.file()[0].header, ccd.file()[1]
    assert primary["EXPTIME"] == pytest.approx(signal_e(segment) / 100_000, abs=1e-4)
    assert 0 < primary["EXPTIME"] == primary["SHUTTIME"] < primary["DARKTIME"]
    assert primary["IMGTYPE"] == primary["OBSTYPE"] == "OBJECT"
    ccd.put("seq1:Trigger", 0)
    unlit = ccd.file()[0].header
    assert (unlit["EXPTIME"], unlit["IMGTYPE"]) == (0, "BIAS" if unlit["DARKTIME"] < 1 else "DARK")
    ccd.acquire(AcquireTime=5, NumExposures=2)
    dark = ccd.file()[0].header
    assert [dark[key] for key in ("EXPTIME", "SHUTTIME", "IMGTYPE")] == [10, 0, "DARK"]
    assert dark["DARKTIME"] == pytest.approx(10, abs=0.01)
    assert ccd.get("fits1:FullFileName_RBV").endswith(f"_{dark['SEQNUM']:04d}.fits")
