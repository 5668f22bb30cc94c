"""What every detector must do on every controller that can read it."""

from datetime import datetime

import numpy as np
import pytest
import yaml

from ioc.config.loading import load_config
from ioc.config.schema import BUNDLED
from ioc.controllers.archon.standin.device import Device
from ioc.detectors.kind import Abilities, DetectorKind
from ioc.detectors.registry import KINDS
from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon.acf import from_memory
from sequencer.detectors.spec import DetectorSpec
from tests.support import ROOT, small, verify_fits
from tests.support.live import read_fits
from tests.support.rig import rigged

EXAMPLES = ROOT / "config" / "examples"
TOY_ARCHON = yaml.safe_load((EXAMPLES / "toy-archon.yaml").read_text())["arrays"]["A1"]["archon"]
TOY_ATTRIBUTES = "spec_type", "emulator", "follow", "response", "nondestructive", "can"


def on_bench(rig, **keys):
    return {"host": "127.0.0.1", "port": rig.server.port, "standin": False, **keys}


def diodes_on_archon(rig, **array):
    return rig.serve(EXAMPLES / "toy-archon.yaml", archon=on_bench(rig), **array).on()


@pytest.fixture
def changed_diodes(monkeypatch):
    """Registers a kind named `changed`: the toy's, with these attributes, less any that is None."""

    def register(**changes):
        load_config(str(EXAMPLES / "toy.yaml"))
        toy = {key: getattr(KINDS["diodes"], key) for key in TOY_ATTRIBUTES} | changes
        attributes = {key: value for key, value in toy.items() if value is not None}
        kind = type("Changed", (DetectorKind,), attributes | {"name": "changed"})
        monkeypatch.setitem(KINDS, "changed", kind)
        return {"kind": "changed"}

    return register


def generic_infrared(rig):
    return rig.start(**TOY_ARCHON | on_bench(rig, acf=str(EXAMPLES / "toy.acf"))).on()


INFRARED = {
    "aladdin-reb": lambda rig: rig.serve(small.one_array(rig.folder)),
    "diodes-reb": lambda rig: rig.serve(EXAMPLES / "toy.yaml"),
    "diodes-archon": diodes_on_archon,
    "generic_infrared-archon": generic_infrared,
}
SHUTTERED = {
    "ccd-reb": lambda rig: rig.serve(small.ccd(rig.folder)),
    "generic-archon": lambda rig: rig.write().start(load=True).on(),
}
PAIRS = INFRARED | SHUTTERED


@pytest.fixture
def pair(request, rig):
    started = PAIRS[request.param](rig)
    assert not started.error
    return started


def each(pairs):
    return pytest.mark.parametrize("pair", pairs, indirect=True)


def seconds(header, first, last):
    times = (datetime.fromisoformat(header[keyword]) for keyword in (last, first))
    return (next(times) - next(times)).total_seconds()


@each(PAIRS)
def test_a_series_gives_valid_files_of_the_published_size_and_time(pair):
    pair.set(NumImages=2, NumExposures=3)
    science = pair.expose(2)
    files = sorted(pair.folder.glob("*.fits"))
    assert len(files) == pair.get("cam1:NumImagesCounter_RBV") == 2
    verify_fits(files[0])
    assert science.data.shape == (pair.get("cam1:ArraySizeY_RBV"), pair.get("cam1:ArraySizeX_RBV"))
    assert np.array_equal(pair.get("image1:ArrayData"), science.data.ravel().astype("f4"))
    assert science.header["EXPTIME"] == pytest.approx(6, abs=0.01)
    assert (science.header["NCOADDS"], science.header["SIMULATE"]) == (3, True)


@each(PAIRS)
def test_abort_latches_an_error_until_recover(pair):
    pair.put("cam1:Abort")
    with pytest.raises(Refused, match="in error until Recover"):
        pair.expose(1)
    pair.put(":sm1:Recover")
    assert pair.expose(1).header["EXPTIME"] == pytest.approx(1, abs=0.01)


@each(PAIRS)
def test_its_own_dark_takes_the_level_away(pair):
    dark = np.median(pair.expose(5, "Background").data)
    plain = np.median(pair.expose(5).data)
    pair.put("proc1:Correction", "Dark")
    corrected = pair.expose(5)
    assert corrected.header["CORRECT"] == "Dark" and dark > 100
    assert np.median(corrected.data) == pytest.approx(plain - dark, abs=0.1 * float(dark))


@each(INFRARED)
def test_fowlers_reads_are_in_two_groups(pair):
    pair.set(SampleMode="Fowler", NumReads=4)
    header, frame_s = pair.expose(400).header, pair.get("cam1:FrameTime_RBV")
    assert header["EXPTIME"] == pytest.approx(400, abs=0.001)
    assert seconds(header, "SCANTIME", "DATE-END") == pytest.approx(400 + 4 * frame_s, abs=0.01)


@each(INFRARED)
def test_a_ramp_gives_the_rate_that_fowler_does(pair):
    pair.set(SampleMode="Fowler", NumReads=2)
    rate = np.median(pair.expose(10).data) / 10
    pair.set(SampleMode="Ramp", NumReads=6)
    ramp = pair.expose(10)
    assert np.median(ramp.data) == pytest.approx(rate, rel=0.05) and rate > 10
    assert {"VAR", "DQ"} <= {hdu.name for hdu in read_fits(pair.get("fits1:FullFileName_RBV"))}


@each(INFRARED)
@pytest.mark.parametrize("mode", ["Fowler", "Ramp"])
def test_the_published_minimum_is_the_shortest_time(pair, mode):
    pair.set(SampleMode=mode, NumReads=5)
    shortest_s = pair.get("cam1:MinAcquireTime_RBV")
    with pytest.raises(Refused, match="too short"):
        pair.expose(0.99 * shortest_s)
    assert pair.expose(shortest_s).header["EXPTIME"] == pytest.approx(shortest_s)


@each(SHUTTERED)
def test_a_shutter_gives_biases_darks_and_objects(pair):
    cases = (0, "Normal", "BIAS", 0), (3, "Background", "DARK", 0), (3, "Normal", "OBJECT", 3)
    for time_s, frame_type, image_type, lit_s in cases:
        header = pair.expose(time_s, frame_type).header
        assert header["IMGTYPE"] == image_type and header["DARKTIME"] >= time_s
        assert header["SHUTTIME"] == pytest.approx(lit_s, abs=0.01)
    with pytest.raises(Refused, match="can only do Single"):
        pair.set(SampleMode="Ramp")


@each(["diodes-reb", "diodes-archon"])
@pytest.mark.parametrize("mode", ["Single", "Fowler"])
def test_a_saturation_level_is_reached_or_else_is_absent(pair, mode):
    pair.set(SampleMode=mode)
    image = pair.expose(900)
    assert mode == "Fowler" or "SATLEVEL" in image.header
    assert image.data.max() >= image.header.get("SATLEVEL", 0)


@pytest.mark.parametrize("controller", ["reb", "archon"])
def test_an_oblong_detector_keeps_its_rows_and_columns(rig, changed_diodes, controller):
    """The toy is square, so it cannot show a controller that swaps the two."""

    class Oblong(DetectorSpec):
        side: int

        @property
        def shape(self):
            return self.side // 2, self.side * 2

    detector = changed_diodes(spec_type=Oblong)
    if controller == "reb":
        rig.serve(EXAMPLES / "toy.yaml", detector=detector)
    else:
        text = (EXAMPLES / "toy.acf").read_text()
        for name, count in {"LINECOUNT=": 8, "Line(": 8, "PIXELCOUNT=": 32, "Pixel(": 32}.items():
            text = text.replace(f"{name}16", f"{name}{count}")
        (rig.folder / "oblong.acf").write_text(text)
        archon = on_bench(rig, acf=str(rig.folder / "oblong.acf"))
        rig.serve(EXAMPLES / "toy-archon.yaml", archon=archon, detector=detector).on()
    assert rig.expose(2).data.shape == (8, 32)
    assert (rig.get("cam1:ArraySizeY_RBV"), rig.get("cam1:ArraySizeX_RBV")) == (8, 32)


def test_single_reads_on_two_controllers_start_together(rig):
    archon = TOY_ARCHON | on_bench(rig, acf=str(EXAMPLES / "toy.acf"))
    toy = yaml.safe_load((EXAMPLES / "toy.yaml").read_text())["arrays"]["A1"]
    second = {"detector": toy["detector"], "archon": archon}
    both = {"extends": str(EXAMPLES / "toy.yaml"), "arrays": {"A2": second}}
    (rig.folder / "both.yaml").write_text(yaml.safe_dump(both))
    rig.server.device = Device(power_s=0)
    rig.serve(rig.folder / "both.yaml", fast=False).put(":A2:archon1:Power", "On")
    rig.put(":AcquireTime", 1)
    rig.put(":Acquire")
    assert not rig.error and 0 < rig.get(":Skew_RBV") < 0.5


@pytest.mark.parametrize("side", [8, 32])
def test_a_program_for_another_size_refuses_acquire(rig, side):
    with pytest.raises(Refused, match=f"it reads 256 diodes, of {side**2}"):
        rig.serve(EXAMPLES / "toy.yaml", detector={"side": side}).expose(1)


def test_what_a_detector_can_do_is_limited_by_its_controller(rig):
    with pytest.raises(Refused, match="on this controller, can only do No"):
        diodes_on_archon(rig).set(Streaming="Yes")


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (
            lambda rig: rig.serve(small.one_array(rig.folder), archon=rig.keys),
            "an Archon cannot read the kind aladdin: its controller assembles the frames",
        ),
        (
            lambda rig: rig.serve(BUNDLED / "archon.yaml", detector={"kind": "ccd"}),
            "an Archon cannot read the kind ccd",
        ),
        (
            lambda rig: diodes_on_archon(rig, detector={"side": 8}),
            "is 8x8, but the program's frame is 16x16",
        ),
        (
            lambda rig: rig.serve(EXAMPLES / "toy.yaml", archon=rig.keys),
            "reads are non-destructive, but the program's are not",
        ),
        (
            lambda rig: rig.serve(
                EXAMPLES / "toy.yaml", detector={"kind": "generic", "side": None}
            ),
            "a REB cannot read the kind generic",
        ),
        (
            lambda rig: rig.serve(EXAMPLES / "toy.yaml", program=str(EXAMPLES / "toy.acf")),
            "toy.acf:2:1: error: this is an Archon's configuration file, not a REB's program",
        ),
    ],
)
def test_a_pair_that_cannot_work_is_refused_at_the_start(tmp_path, start, cause):
    with rigged(tmp_path) as rig, pytest.raises(REFUSALS, match=cause):
        start(rig)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"follow": None}, "a REB cannot read the kind changed: it has no `follow`"),
        ({"emulator": None}, "a REB cannot read the kind changed: it has no `emulator`"),
        ({"nondestructive": False}, "needs recipes, .* as in `recipes: "),
    ],
)
def test_a_kind_that_lacks_what_a_reb_needs_is_refused(tmp_path, changed_diodes, changes, cause):
    with rigged(tmp_path) as rig, pytest.raises(Refused, match=cause):
        rig.serve(EXAMPLES / "toy.yaml", detector=changed_diodes(**changes))


@pytest.mark.parametrize("setting", [{"Subarrays": "0 0 8 16"}, {"DigitalAverages": 2}])
def test_a_kind_with_no_window_refuses_what_it_would_ignore(rig, changed_diodes, setting):
    can = Abilities(subarrays=True, averages=True)
    rig.serve(EXAMPLES / "toy.yaml", detector=changed_diodes(can=can))
    with pytest.raises(Refused, match="has no `window`"):
        rig.set(**setting)
    rig.set(Subarrays="full", DigitalAverages=1)
    assert rig.expose(1).data.shape == (16, 16)


def test_a_kind_that_is_read_once_runs_the_recipe_in_the_docs(rig, changed_diodes):
    page = (ROOT / "docs/how-to/own-detector.md").read_text()
    (recipes,) = (yaml.safe_load(line) for line in page.splitlines() if "recipes: [" in line)
    detector = changed_diodes(nondestructive=False, can=Abilities())
    rig.serve(EXAMPLES / "toy.yaml", detector=detector, **recipes)
    rig.put("sim1:Ideal", "Yes")
    rig.put("sim1:Scene", "Flat")
    assert np.median(rig.expose(3).data) == pytest.approx(1000 * 3 / 2, abs=1)


def test_a_kind_needs_no_model_of_its_clocks_on_an_archon(rig, changed_diodes):
    detector = changed_diodes(follow=None, emulator=None)
    assert diodes_on_archon(rig, detector=detector).expose(2).data.shape == (16, 16)


def test_a_memory_that_does_not_suit_the_detector_refuses_acquire(rig):
    diodes_on_archon(rig).put("archon1:Connect", "No")
    toy = [line.replace("PIXELCOUNT=16", "PIXELCOUNT=15") for line in rig.device.memory.values()]
    rig.server.configure(from_memory(toy, {}))
    rig.put("archon1:Connect", "Yes")
    with pytest.raises(Refused, match="is 16x16, but the program's frame is 15x16"):
        rig.expose(1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"response": None, "spec_type": None}, "lacks `response`, `spec_type`"),
        ({"nondestructive": False}, "is not `nondestructive`, so it can only do Single"),
    ],
)
def test_an_incomplete_kind_is_refused_when_it_is_loaded(changed_diodes, changes, cause):
    changed_diodes(**changes)
    with pytest.raises(Refused, match=cause):
        KINDS["changed"].check_class()
