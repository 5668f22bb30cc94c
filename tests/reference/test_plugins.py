"""Plugins that were written for the second release. Each runs in an IOC process of its own."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import ROOT, verify_fits
from tests.support.live import Ioc, Refused

PLUGINS = Path(__file__).with_name("plugins-6bc722d")
SCENE = np.arange(256.0).reshape(16, 16) * 10
RELEASED = {
    "cryostat.py": "481731ec0e8b1691b5a33678ec51b068d718c126",
    "frame_grabber.py": "bea5e77fb0524ac4ce5709771c49c6917c3cd0f6",
    "toy_destination.py": "abefef7e56474ce87f719d72fe0bb1c6ecc7eeae",
    "toy_detector.py": "6f78f2f79ef093c3b02350856198e3308abccb3d",
}
"""Each file's id as a blob of that commit."""


@pytest.mark.parametrize("name", RELEASED)
def test_the_file_is_as_it_was_released(name):
    data = (PLUGINS / name).read_bytes()
    assert hashlib.sha1(b"blob %d\0%s" % (len(data), data)).hexdigest() == RELEASED[name]


def test_its_detector_and_its_destination(tmp_path):
    """A ramp gives a rate. The gain is 2."""
    with Ioc(PLUGINS / "toy.yaml", tmp_path) as ioc:
        ioc.show(SCENE)
        ioc.set(AcquireTime=2, NumReads=3, Destinations="FF NPY latest")
        for mode, seconds in (("Single", 2), ("Fowler", 2), ("Ramp", 1)):
            image = ioc.acquire(SampleMode=mode)
            assert_allclose(image, SCENE * seconds / 2, atol=4)
            assert_array_equal(np.load(ioc.data / "latest.npy"), image)
            verify_fits(ioc.get("fits1:FullFileName_RBV"))
        client = ioc.socket()
        client.ok("NPY1 OPEN raw", "NPY1 NEW", "NPY1 OUT", "CLOCK1 RESET", "CLOCK1 SCAN 6000")
        client.ok("IMAGE1 NEW", "IMAGE1 DECODE", "IMAGE1 SENDTO NPY", "Acquire1 wait")
        assert_allclose(np.load(ioc.data / "raw.npy"), SCENE * 3, atol=2.01)


def test_a_kind_with_its_own_plan(tmp_path):
    with Ioc(PLUGINS / "own_plan.yaml", tmp_path) as ioc:
        ioc.show(SCENE)
        assert_allclose(ioc.acquire(SampleMode="Single", AcquireTime=3), SCENE * 3, atol=2.01)
        assert ioc.get("cam1:FrameTime_RBV") == 0.25
        assert 1 < ioc.get("cam1:MinAcquireTime_RBV") < 1.1
        image = ioc.acquire(Subarrays="0 0 8 16")
        assert_allclose(image[:, :8], SCENE[:, :8] * 3, atol=2.01)
        assert not image[:, 8:].any()
        ioc.socket().ok("CLOCK1 RESET", "CLOCK1 SCAN", "IMAGE1 NEW", "Acquire1 wait")


def test_its_controller_and_its_pvs(tmp_path):
    (package := tmp_path / "lab-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[arrayioc.controllers]\na = frame_grabber:Grabber\n"
        "[arrayioc.detectors]\nb = frame_grabber:Frames\n"
    )
    prefix = f"LAB{os.getpid()}:"
    detector = {"kind": "frames", "gain_e_per_adu": 1, "read_noise_e": 2}
    config = {
        "name": "Lab",
        "prefix": prefix,
        "pvaccess": False,
        "arrays": {"A1": {"controller": "grabber", "detector": detector}},
        "pvgroups": [{"class": "cryostat:Cryostat", "prefix": "cryo:"}],
        "header_pvs": {"DETTEMP": f"{prefix}cryo:temperature"},
    }
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(config))
    places = tmp_path, PLUGINS, os.environ.get("PYTHONPATH", ROOT)
    path = f"PYTHONPATH={os.pathsep.join(map(str, places))}"
    with Ioc(tmp_path / "lab.yaml", tmp_path, prefix=prefix, wrapper=["env", path]) as ioc:
        image = ioc.acquire(AcquireTime=7, NumImages=2)
        assert_array_equal(image, np.arange(24).reshape(4, 6) + 7)
        header = ioc.file()[0].header
        assert (header["GRABBER"], header["DETTEMP"]) == (True, 30)
        with pytest.raises(Refused, match="a step of over 15 K"):
            ioc.put(":cryo:setpoint", 70)
