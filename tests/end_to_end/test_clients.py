"""ophyd, ophyd-async, bluesky, pvAccess and our own `expose`."""

import csv
import re
import subprocess
import sys
import textwrap
import time
from datetime import datetime

import pytest
from epics import ca
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import ROOT, SHARED, arrayioc, needs_shared
from tests.support.small import GAIN


def client(ioc, script):
    """These libraries keep threads and contexts for good, so each gets a process."""
    code = f"import numpy as np\nprefix = {ioc.name('cam1:')[:-5]!r}\n{textwrap.dedent(script)}"
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=120,
        env=ioc.environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


NIGHT = """
    import os, subprocess, threading
    from bluesky import RunEngine
    from bluesky.plan_stubs import mv
    from bluesky.plans import count, scan
    from bluesky.utils import FailedStatus

    engine, documents = RunEngine(), []
    engine.subscribe(lambda name, document: documents.append((name, document)))
    {device}

    def run(plan):
        documents.clear()
        try:
            engine(plan)
        except FailedStatus as failure:
            return str(failure.__cause__)
        events = [document["data"] for name, document in documents if name == "event"]
        files = [path for event in events for path in event["det_files"]]
        assert files == ["/" + d["resource_path"] for name, d in documents if name == "resource"]
        assert len(set(files)) == len(files) and all(map(os.path.exists, files))
        return [(len(event["det_files"]), round(event[det.mean.name])) for event in events]

    engine(mv(det.cam.acquire_time, 3, det.cam.num_images, 3))
    assert (found := run(count([det], 2))) == [(3, 300)] * 2, found
    engine(mv(det.cam.num_images, 1))
    assert (found := run(scan([det], pointer, 2, 4, 2))) == [(1, 300)] * 2, found
    engine(mv(det.cam.acquire_time, 0.0001))
    assert "too short for Fowler sampling" in (found := run(count([det]))), found
    engine(mv(det.cam.acquire_time, 1, det.cam.num_images, 100000))
    for name, value, cause in (("Acquire", 0, "Ended by Acquire=0"), ("Abort", 1, "Aborted")):
        put = [*CAPUT, prefix + "cam1:", name, str(value)]
        threading.Thread(target=subprocess.run, args=[put]).start()
        assert cause in (found := run(count([det]))), found
"""
INTERRUPT = """
import epics, sys
cam, name, value = sys.argv[1:]
while not epics.caget(cam + "Acquire_RBV"):
    epics.poll(0.01)
epics.caput(cam + name, int(value), wait=True)
"""
DEVICES = {
    "ophyd": """
    from ioc.devices.ophyd import Array
    det = Array(prefix, name="det")
    det.wait_for_connection(all_signals=True, timeout=60)
    pointer = det.pointer("ReadFours")
    pointer.wait_for_connection()""",
    "ophyd-async": """
    from ophyd_async.plan_stubs import ensure_connected
    from ioc.devices.ophyd_async import Array
    det = Array(prefix, name="det", pointers=["ReadFours"])
    engine(ensure_connected(det))
    pointer = det.ReadFours""",
}


@pytest.mark.parametrize("library", DEVICES)
@pytest.mark.slow
def test_our_devices_record_each_file_and_fail_with_the_iocs_message(nici, library):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=400)
    caput = [sys.executable, "-c", INTERRUPT]
    client(nici, NIGHT.replace("{device}", f"CAPUT = {caput}{DEVICES[library]}"))
    assert nici.get("cam1:Subarrays_RBV") == "0 0 32 16"


@pytest.mark.slow
def test_the_plans_in_the_manual_run_as_they_are_written(nici):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/how-to/bluesky.md").read_text())
    first = nici.get("fits1:FileNumber")
    printed = client(nici, "".join(blocks).replace('"NICI:A1:"', "prefix"))
    assert "nici_mean" in printed and nici.get("fits1:FileNumber") == first + 9
    assert nici.get("seq1:Ptr:ResetWidth_RBV") == 30


@pytest.mark.slow
def test_ophyds_own_classes_stage_and_unstage(nici):
    printed = client(
        nici,
        f"""
        from ophyd import ADComponent, CamBase, DetectorBase, SingleTrigger
        from ophyd.areadetector.plugins import FilePlugin

        class Detector(SingleTrigger, DetectorBase):
            cam = ADComponent(CamBase, "cam1:")
            fits = ADComponent(FilePlugin, "fits1:")

        detector = Detector(prefix, name="nici")
        detector.wait_for_connection(all_signals=True, timeout=60)
        detector.cam.stage_sigs.update(min_x=10)
        detector.cam.size.stage_sigs.update(size_x=16)
        fits = detector.fits
        fits.file_path.set("{nici.data}").wait(20)
        fits.stage_sigs.update(file_template="%s%s-%3.3d.fit", file_write_mode="Stream", capture=1)
        fits.num_capture.set(0).wait(20)
        detector.stage()
        detector.trigger().wait(20)
        print(fits.full_file_name.get(use_monitor=False)[-4:], fits.num_captured.get())
        detector.cam.acquire_time.set(0).wait(20)
        detector.trigger().wait(20)
        print(detector.cam.detector_state.get(as_string=True, use_monitor=False))
        detector.unstage()
        """,
    )
    assert (printed, nici.get("cam1:Subarrays_RBV")) == ([".fit", "1", "Error"], "full")


def test_ophyd_async_stages_triggers_and_reads(nici):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=400)
    printed = client(
        nici,
        """
        import asyncio
        from ophyd_async.core import TriggerInfo
        from ophyd_async.epics import adcore
        from ophyd_async.epics.core import epics_signal_r

        async def main():
            driver = adcore.ADBaseIO(prefix + "cam1:")
            logic = adcore.ADAcquireLogic(driver)
            detector = adcore.AreaDetector(driver, acquire_logic=logic, name="nici")
            row = np.ndarray[tuple[int], np.dtype[np.float32]]
            data = epics_signal_r(row, prefix + "image1:ArrayData")
            await asyncio.gather(detector.connect(timeout=60), data.connect(timeout=60))
            await driver.acquire_time.set(2)
            await detector.stage()
            await detector.trigger()
            await detector.read()
            state = await driver.detector_state.get_value()
            print(np.median(await data.get_value()), state.value)
            await detector.unstage()

        asyncio.run(main())
        """,
    )
    assert printed == ["200.0", "Idle"]


@needs_shared
def test_areadetectors_names_have_its_types_and_states(nici):
    types = {"string": 0, "short": 1, "enum": 3, "char": 4, "long": 5, "double": 6}
    with (SHARED / "facts" / "areadetector-pvs.csv").open() as file:
        rows = list(csv.DictReader(file))
    nici.connect(row["suffix"] for row in rows)
    for row in rows:
        expected = (
            2 if row["suffix"].endswith("ArrayData") else types[row["type"].partition("[")[0]]
        )
        assert ca.field_type(nici.chid(row["suffix"])) == expected, row
        if row["enum_strings"]:
            assert (
                "|".join(nici.metadata(row["suffix"], ctrl=True)["enum_strs"])
                == row["enum_strings"]
            ), row


def test_the_image_comes_before_acquire_falls(nici):
    names = (
        "image1:ArrayCounter_RBV",
        "cam1:ArrayCounter_RBV",
        "fits1:FullFileName_RBV",
        "cam1:DetectorState_RBV",
    )
    with nici.watch(*names, "cam1:Acquire_RBV") as events:
        nici.acquire()
    assert events[-2:] == [("cam1:DetectorState_RBV", "Idle"), ("cam1:Acquire_RBV", "Done")]
    assert {name for name, _ in events} >= set(names)


def test_pvaccess_serves_an_ntndarray(nici):
    from p4p.client.thread import Context

    before = time.time()
    image = nici.acquire(Subarrays="3 5 8 16", AcquireTime=3600)
    with Context("pva") as context:
        value = context.get(nici.name("Pva1:Image"), timeout=30)
    assert value.raw.getID() == "epics:nt/NTNDArray:1.0"
    assert value.raw["uniqueId"] == nici.get("cam1:ArrayCounter_RBV")
    assert_array_equal(value, image)
    assert before <= value.timestamp <= time.time()
    start = value.raw["dataTimeStamp"]
    began = datetime.fromisoformat(nici.file()[1].header["DATE-BEG"] + "Z").timestamp()
    assert start.secondsPastEpoch + start.nanoseconds / 1e9 == pytest.approx(began, abs=1e-5)
    assert re.search(r'"ColorMode"\s+any value\s+int32_t = 0', str(value.raw)), value.raw


def test_expose_prints_each_file(nici, scene):
    nici.show(scene)
    done = arrayioc(
        "expose", "--prefix", nici.prefix, "-t", 2, "--reads", 2, "-n", 2, "--object", "M 42"
    )
    assert done.returncode == 0 and "100%" in done.stderr, done.stderr
    assert len(done.stdout.split()) == 2 and done.stdout.split()[1] == nici.get(
        "fits1:FullFileName_RBV"
    )
    assert_allclose(nici.file()[1].data, scene * 2 / GAIN, atol=1.01)
    assert nici.file()[0].header["OBJECT"] == "M 42"


@pytest.mark.parametrize(
    ("option", "cause"), [("--time=0.001", "the minimum is"), ("--mode=Best", "not one of")]
)
def test_expose_explains_a_refusal(nici, option, cause):
    done = arrayioc("expose", "--prefix", nici.prefix, option)
    assert (
        (done.returncode, done.stdout) == (1, "")
        and cause in done.stderr
        and "Traceback" not in done.stderr
    )
