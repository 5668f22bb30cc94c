"""ophyd, ophyd-async, bluesky, pvAccess and our own `expose`."""

import csv
import subprocess
import sys
import textwrap

import pytest
from epics import ca
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import SHARED, arrayioc, needs_shared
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


def test_ophyd_connects_every_signal_and_bluesky_counts(nici):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=400)
    printed = client(
        nici,
        """
        from bluesky import RunEngine
        from bluesky.plans import count
        from ophyd import ADComponent, CamBase, DetectorBase, ImagePlugin, SingleTrigger

        class Detector(SingleTrigger, DetectorBase):
            cam = ADComponent(CamBase, "cam1:")
            image = ADComponent(ImagePlugin, "image1:")

        detector = Detector(prefix, name="nici")
        detector.wait_for_connection(all_signals=True, timeout=60)
        detector.image.kind = detector.image.array_data.kind = "normal"
        detector.cam.acquire_time.set(3).wait(20)
        events = []
        RunEngine()(count([detector], 2), {"event": lambda _, event: events.append(event)})
        level = np.median(events[1]["data"]["nici_image_array_data"])
        print(len(events), level, *detector.image.image.shape)
        """,
    )
    assert printed == ["2", "300.0", "1", "64", "64"]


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

    image = nici.acquire(Subarrays="3 5 8 16")
    with Context("pva") as context:
        value = context.get(nici.name("Pva1:Image"), timeout=30)
    assert value.raw.getID() == "epics:nt/NTNDArray:1.0"
    assert value.raw["uniqueId"] == nici.get("cam1:ArrayCounter_RBV")
    assert_array_equal(value, image)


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
