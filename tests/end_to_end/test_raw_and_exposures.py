"""Raw commands and exposures share a pipeline, and neither sees what the other left in it."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.small import GAIN, SIZE

WRITE = "IMAGE1 DECODE", "IMAGE1 SENDTO FF", "FF1 OPEN", "FF1 NEW", "FF1 OUT", "Acquire1 wait"


@pytest.mark.parametrize("empty", [(), ("SM1 EMPTY",)])
def test_raw_commands_find_every_buffer_empty(nici, scene, empty):
    nici.show(scene)
    nici.acquire(SampleMode="Ramp", NumReads=3, FrameType="Background")
    nici.put("proc1:Correction", "Dark")
    nici.acquire(FrameType="Normal", CoaddPattern="A B", NumExposures=2)
    client = nici.socket()
    client.ok(*empty, "IMAGE1 NEW 1", *(f"IMAGE1 ADD {n}" for n in range(32)), *WRITE)
    header, image = nici.file()[1].header, nici.file()[1].data
    assert_array_equal(image, 1)
    assert header["DATE-BEG"] == header["DATE-END"]  # and not the exposure's
    assert client.ok("SM1 EMPTY") == ""


def test_an_exposure_finds_nothing_of_raw_commands(nici, scene):
    nici.show(scene)
    client = nici.socket()
    client.ok("IMAGE1 NEW 1", "IMAGE1 SET 0", "IMAGE1 SET 30", "IMAGE1 CONFIGURE -pixels 5")
    client.ok("QL1 OPEN mine", "FF1 OPEN mine.fits", "FF1 CONVERT CHAR", "FF1 STRING MINE yes")
    client.ok("Acquire1 wait", "Acquire1 go", "Acquire1 wait")
    assert_allclose(nici.file()[1].data, scene / GAIN, atol=1.01)
    assert "MINE" not in nici.file()[0].header and "mine" not in nici.get("image1:Header_RBV")
    assert "SM1 dropped the contents of buffers 0 30" in client.reports


def test_a_users_map_does_not_outlast_its_pipeline(nici):
    client = nici.socket()
    client.ok(f"FF1 CONFIGURE -map {{{'0 ' * SIZE**2}}}", "Acquire1 wait", "SM1 EMPTY")
    client.ok("IMAGE1 NEW 1", "IMAGE1 SENDTO FF", "FF1 OPEN", "FF1 NEW", "FF1 DECODE", "FF1 OUT")
    client.ok("Acquire1 wait")
    assert_array_equal(nici.file()[1].data, 1)
