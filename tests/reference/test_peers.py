"""The real boards and pixel servers of earlier releases, from git history, under this IOC."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm
from tests.support import ROOT, eventually, small, verify_fits
from tests.support.hosts import running
from tests.support.live import Ioc, read_fits
from tests.support.rig import rigged
from tests.support.small import BIAS, GAIN, SIZE

pytestmark = pytest.mark.slow

FIRST, SECOND, NOW = "d509bb2", "6bc722d", "now"
EARLIER = [FIRST, SECOND]
PAIRS = [pair for old in EARLIER for pair in ((old, NOW), (NOW, old), (old, old))]
each_pair = pytest.mark.parametrize(("board", "pixels"), PAIRS)
each_pixel_server = pytest.mark.parametrize("pixels", EARLIER)


class Peers:
    """A board and a pixel server of each release, started when they are first wanted."""

    def __init__(self, folder, stack):
        self.data = folder / "data"
        self._folder = folder
        self._stack = stack
        self._sockets = stack.enter_context(tempfile.TemporaryDirectory())
        self._start = cache(self._start)
        self._source = cache(self._source)

    def _source(self, release):
        command = "git", "-C", ROOT, "archive", release, "ioc", "pixelserver", "sequencer"
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"git cannot give commit {release}: this needs a clone with its history")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(self._folder / release)
        return self._folder / release

    def _start(self, release, role):
        endpoint = f"ipc://{self._sockets}/{release}-{role}"
        command = [sys.executable, "-P", "-m", "ioc", role, "--listen", endpoint]
        if role == "pixelserver":
            command += ["--scans", f"{endpoint}-scans", "--data-dir", self.data]
        if release != NOW:
            path = [str(self._source(release)), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
            command = ["env", f"PYTHONPATH={os.pathsep.join(filter(None, path))}", *command]
        self._stack.enter_context(running(*command))
        return endpoint

    def keys(self, board, pixels):
        """For an array's configuration."""
        endpoint = self._start(pixels, "pixelserver")
        keys = {"pixelserver": endpoint, "scans": f"{endpoint}-scans"}
        if board:
            keys["board"] = self._start(board, "board")
        return keys


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    with ExitStack() as stack:
        yield Peers(tmp_path_factory.mktemp("peers"), stack)


@pytest.fixture
def infrared(tmp_path, peers):
    """Starts an ideal 64x64 array that sees 100 ADU/s."""
    with rigged(tmp_path) as rig:

        def start(board, pixels):
            rig.use(peers.keys(board, pixels)).serve(small.one_array(tmp_path))
            assert not rig.error
            rig.set("sim1", Ideal="Yes", Scene="Flat", Flux=100 * GAIN)
            return rig

        yield start


def last_file(rig):
    return read_fits(rig.get("fits1:FullFileName_RBV"))


@each_pair
def test_every_sampling_mode_gives_the_scene(infrared, board, pixels):
    rig = infrared(board, pixels)
    for mode, level in (("Single", BIAS + 200), ("Fowler", 200), ("Ramp", 100)):
        rig.set(SampleMode=mode, NumReads=3)
        assert_allclose(rig.expose(2).data, level, atol=1.5)
        verify_fits(rig.get("fits1:FullFileName_RBV"))
    rig.set(SampleMode="Fowler", NumExposures=4, CoaddPattern="A B B A")
    rig.expose(2)
    assert_allclose([hdu.data for hdu in last_file(rig) if hdu.name == "SCI"][1], 400, atol=3)


@each_pair
def test_subarrays_and_digital_averages(infrared, board, pixels):
    rig = infrared(board, pixels)
    rig.set(SampleMode="Fowler", DigitalAverages=2)
    assert_allclose(rig.expose(2).data, 200, atol=1.5)
    rig.set(Subarrays="0 0 8 16")
    image = rig.expose(2).data
    assert np.count_nonzero(image) == 4 * 8 * 16
    assert_allclose(image[:16, :8], 200, atol=1.5)


@each_pixel_server
def test_a_stream_is_a_cube(infrared, pixels):
    rig = infrared(pixels, pixels)
    rig.set(SampleMode="Fowler", ImageMode="Multiple", NumImages=3, Streaming="Yes")
    assert_allclose(rig.expose(2).data, np.full((3, SIZE, SIZE), 200), atol=1.5)


@each_pair
def test_a_ccd_has_measured_times_unless_either_is_of_the_first_release(rig, peers, board, pixels):
    rig.use(peers.keys(board, pixels)).serve(small.ccd(rig.folder))
    rig.set("sim1", Ideal="Yes", Scene="Flat", Flux=500)
    rig.expose(2)
    primary, *extensions = last_file(rig)
    segments = [hdu for hdu in extensions if hdu.name.lower().startswith("segment")]
    assert_allclose([small.signal_e(hdu) for hdu in segments], [1000] * 16, rtol=0.01)
    assert ("SHUTTIME" in primary.header) == (FIRST not in (board, pixels))
    verify_fits(rig.get("fits1:FullFileName_RBV"))


@pytest.mark.parametrize(
    "releases", [(FIRST, NOW), (NOW, FIRST), (SECOND, NOW), (NOW, SECOND), (FIRST, SECOND)]
)
def test_arrays_of_different_releases_share_a_file(rig, peers, releases):
    one, other = (peers.keys(release, release) for release in releases)
    rig.use(one).serve(small.nici(rig.folder, arrays={"A2": other}))
    for array, flux in (("A1", 100), ("A2", 300)):
        rig.set(f":{array}:sim1", Ideal="Yes", Scene="Flat", Flux=flux * GAIN)
        rig.set(f":{array}:cam1", SampleMode="Fowler", AcquireTime=2)
    rig.put(":Acquire")
    assert not rig.error
    images = [hdu.data for hdu in last_file(rig) if hdu.name == "SCI"]
    assert_allclose([image.mean() for image in images], [200, 600], atol=1)


@each_pixel_server
def test_raw_commands_write_a_file_that_says_how_it_was_scanned(tmp_path, peers, pixels):
    with Ioc(small.one_array(tmp_path, peers.keys(pixels, pixels)), tmp_path) as ioc:
        ioc.set("sim1", Ideal="Yes", Scene="Flat", Flux=100 * GAIN)
        client = ioc.socket()
        client.ok("CLOCK1 RESET", "CLOCK1 SCAN", "CLOCK1 SCAN 3000")
        client.ok("IMAGE1 NEW", "IMAGE1 SET 0", "IMAGE1 NEW", "IMAGE1 SUBTRACT 0", "IMAGE1 DECODE")
        client.ok("IMAGE1 SENDTO FF", "FF1 OPEN", "FF1 NEW", "FF1 OUT", "Acquire1 wait")
        primary, image, *_ = ioc.file()
        assert_allclose(image.data, 300, atol=1.5)
        assert {**primary.header, **image.header}["GAIN"] == GAIN
        assert_allclose(ioc.acquire(SampleMode="Fowler", AcquireTime=2), 200, atol=1.5)
        client.ok("Acquire1 wait")
        assert any("dropped" in report for report in client.reports) == (pixels != FIRST)


@each_pixel_server
def test_darks_and_flats_correct_from_the_spot_and_from_files(infrared, pixels):
    rig = infrared(pixels, pixels)
    rig.set(SampleMode="Fowler")
    files = {}
    for flux, frame_type in ((999, "Background"), (50, "Background"), (250, "FlatField")):
        rig.put("sim1:Flux", flux * GAIN)
        rig.expose(2, frame_type)
        files[frame_type] = rig.get("fits1:FullFileName_RBV")
    rig.put("sim1:Flux", 150 * GAIN)
    for _ in range(2):
        rig.put("proc1:Correction", "Dark")
        assert_allclose(rig.expose(2).data, 200, atol=2.1)
        rig.put("proc1:Correction", "DarkFlat")
        assert_allclose(rig.expose(2).data, 0.5, atol=0.01)
        rig.set("proc1", DarkFile=files["Background"], FlatFile=files["FlatField"])


@pytest.mark.parametrize("pixels", [*EARLIER, NOW])
def test_a_failed_write_is_shown_and_its_image_is_kept(infrared, peers, pixels):
    rig = infrared(NOW, pixels)
    folder = peers.data / f"doomed-{pixels}"
    folder.mkdir()
    rig.put("fits1:FilePath", folder.name)
    # This runs on the instrument's loop, between the check of the folder and the first scan.
    path = rig.instrument.arrays[0].path
    check = path.check_folder

    async def check_then_remove(*arguments):
        await check(*arguments)
        folder.rmdir()

    path.check_folder = check_then_remove
    rig.put("cam1:Acquire")
    rig.wait("fits1:Unsaved_RBV", 1)
    assert rig.get("fits1:WriteStatus") == "Write error"
    assert folder.name in rig.get("fits1:WriteMessage")
    rig.put(":sm1:Recover")
    rig.put("fits1:Discard")


def write_maps(path):
    maps = {"ZERO": BIAS, "SQUARE": 1e-3, "CUBE": 0}
    images = [fits.ImageHDU(np.full((SIZE, SIZE), float(v)), name=name) for name, v in maps.items()]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path, overwrite=True)


def test_the_second_release_linearizes_and_names_files_by_a_template(infrared, peers):
    rig = infrared(SECOND, SECOND)
    write_maps(peers.data / "maps.fits")
    rig.set("proc1", LinearityFile="maps.fits", Linearize="Yes")
    rig.set("fits1", CreateDirectory=-2, FilePath="a/b", FileTemplate="%s%s-%d.fits", FileName="x")
    rig.set(SampleMode="Fowler")
    assert_allclose(rig.expose(2).data, 200 + 1e-3 * 200**2, atol=2.5)
    assert rig.get("fits1:FullFileName_RBV") == f"{peers.data}/a/b/x-1.fits"


def test_the_first_release_refuses_what_came_later(infrared, peers):
    rig = infrared(FIRST, FIRST)
    write_maps(peers.data / "maps.fits")
    with pytest.raises(Refused, match="too old to correct non-linearity"):
        rig.put("proc1:LinearityFile", "maps.fits")
    with pytest.raises(Refused, match="too old for another template"):
        rig.put("fits1:FileTemplate", "%s%s-%d.fits")
    rig.put("fits1:CreateDirectory", -2)
    with pytest.raises(Refused, match="unmade"):
        rig.put("fits1:FilePath", "unmade")
    rig.put("proc1:Linearize", "Yes")
    with pytest.raises(Refused, match="too old to correct non-linearity"):
        rig.put("cam1:Acquire")
    rig.put("proc1:Linearize", "No")
    assert rig.expose(1).data.any()
    eventually(lambda: rig.alarm("sim1:Lag_RBV") is Alarm.INVALID)


def test_the_second_release_fetches_from_an_archon_but_not_a_stored_frame(rig, peers):
    rig.use(peers.keys(None, SECOND)).write().start(load=True).on()
    dark = rig.expose(2, "Background")
    light = rig.expose(2)
    assert light.data.mean() > dark.data.mean()
    assert light.header["EXPTIME"] == pytest.approx(2, abs=0.01)
    assert "DARKTIME" not in light.header
    with pytest.raises(Refused, match="too old to fetch a stored frame"):
        rig.put("archon1:FetchLast")


def test_the_first_release_cannot_fetch_from_an_archon(rig, peers):
    rig.use(peers.keys(None, FIRST)).write().start(load=True)
    assert "too old to fetch from an Archon" in rig.error
