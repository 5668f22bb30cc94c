"""The examples of docs/reference/plugins.md, and a controller that is nothing like a REB."""

import os

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import ROOT, arrayioc, verify_fits
from tests.support.live import Ioc, Refused

EXAMPLES = ROOT / "config" / "examples"
SCENE = np.arange(256.0).reshape(16, 16) * 10


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    with Ioc(EXAMPLES / "toy.yaml", tmp_path_factory.mktemp("toy")) as ioc:
        ioc.show(SCENE)
        yield ioc


@pytest.mark.parametrize(("mode", "seconds"), [("Single", 2), ("Fowler", 2), ("Ramp", 1)])
def test_the_toys_work_through_the_pvs(toy, mode, seconds):
    """A ramp gives a rate. The gain is 2."""
    image = toy.acquire(SampleMode=mode, AcquireTime=2, NumReads=3, Destinations="FF NPY latest")
    assert_allclose(image, SCENE * seconds / 2, atol=4)
    assert_array_equal(np.load(toy.data / "latest.npy"), image)
    assert_array_equal(toy.file()["SCI"].data, image)
    verify_fits(toy.get("fits1:FullFileName_RBV"))


def test_they_refuse_what_they_cannot_do(toy):
    for name, value, cause in (
        ("Destinations", "NPY ../x", "NPY needs a name"),
        ("Destinations", "printer", "QUICKLOOK or NPY name"),
        ("Subarrays", "0 0 8 16", "window is set by"),
    ):
        with pytest.raises(Refused, match=cause):
            toy.put(f"cam1:{name}", value)


def test_they_work_through_the_socket(toy):
    client = toy.socket()
    client.ok("Acquire1 configure -mode arc_d -integrate 4000 -destination {npy second}")
    client.ok("Acquire1 go", "Acquire1 wait")
    assert_allclose(np.load(toy.data / "second.npy"), SCENE * 2, atol=1.01)
    assert f"NPY1 wrote {toy.data}/second.npy" in client.reports


def test_they_work_through_tcl(toy, tmp_path):
    (tmp_path / "raw.tcl").write_text(
        "npy1 OPEN third; NPY1 NEW; OUT1 NPY OUT\n"
        "CLOCK1 RESET; CLOCK1 SCAN 6000\n"
        "IMAGE1 NEW; IMAGE1 DECODE; IMAGE1 SENDTO NPY\n"
    )
    done = arrayioc("macro", tmp_path / "raw.tcl", "--port", toy.port)
    assert done.returncode == 0, done.stderr
    assert_allclose(np.load(toy.data / "third.npy"), SCENE * 3, atol=2.01)


def test_entry_points_add_a_controller_and_a_destination(tmp_path):
    (package := tmp_path / "lab-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[arrayioc.controllers]\na = frame_grabber:Grabber\n"
        "[arrayioc.destinations]\nc = toy_destination:NumpyFile\n"
    )
    detector = {"kind": "generic", "gain_e_per_adu": 1, "read_noise_e": 2}
    arrays = {"A1": {"controller": "grabber", "detector": detector}}
    config = {"name": "Lab", "prefix": "", "pvaccess": False, "arrays": arrays}
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(config))
    places = tmp_path, EXAMPLES, ROOT / "tests" / "support", os.environ.get("PYTHONPATH", ROOT)
    path = f"PYTHONPATH={os.pathsep.join(map(str, places))}"
    with Ioc(tmp_path / "lab.yaml", tmp_path, wrapper=["env", path]) as ioc:
        image = ioc.acquire(AcquireTime=7, NumImages=2, Destinations="FF NPY x")
        assert_array_equal(image, np.arange(24).reshape(4, 6) + 7)
        assert_array_equal(np.load(ioc.data / "x.npy"), image)
        header = ioc.file()[0].header
        assert (header["GRABBER"], header["SIMULATE"], len(ioc.file())) == (True, False, 2)
        assert "has no clocker" in ioc.socket().ask("CLOCK1 RESET")
        assert len(ioc.children()) == 1
