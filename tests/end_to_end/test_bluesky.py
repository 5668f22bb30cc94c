"""Our two devices in plans that are interrupted, and the documents that Tiled needs."""

import pytest

from tests.end_to_end.test_clients import DEVICES, client

ENGINE = """
    import os, threading
    from astropy.io import fits
    from bluesky import RunEngine
    from bluesky.plans import count
    from bluesky.utils import RunEngineInterrupted

    engine, documents = RunEngine(), []
    engine.subscribe(lambda name, document: documents.append((name, document)))

    def all_of(kind):
        return [document for name, document in documents if name == kind]
"""
INTERRUPTED = """
    import asyncio, subprocess, sys

    def during_the_exposure(interrupt):
        subprocess.run([sys.executable, "-c", SHORTEN, prefix + "cam1:"], check=True)
        interrupt()

    def suspend():
        engine.request_suspend(lambda: asyncio.sleep(0))

    from bluesky.plan_stubs import mv
    for interrupt in (engine.request_pause, suspend):
        engine(mv(det.cam.acquire_time, 1000))
        documents.clear()
        threading.Thread(target=during_the_exposure, args=[interrupt]).start()
        try:
            engine(count([det], 2))
        except RunEngineInterrupted:
            engine.resume()
        assert [stop["exit_status"] for stop in all_of("stop")] == ["success"]
        assert [event["seq_num"] for event in all_of("event")] == [1, 2]
        files = [path for event in all_of("event") for path in event["data"]["det_files"]]
        assert files == ["/" + resource["resource_path"] for resource in all_of("resource")]
        assert [round(fits.getval(path, "EXPTIME", 1), 2) for path in files] == [0.2, 0.2]
"""
SHORTEN = """
import epics, sys
while not epics.caget(sys.argv[1] + "Integrating_RBV"):
    epics.poll(0.01)
epics.caput(sys.argv[1] + "AcquireTime", 0.2, wait=True)
"""
PIXELS = """
    from event_model import DocumentNames, schema_validators

    engine(count([det], 2))
    for name, document in documents:
        schema_validators[DocumentNames[name]].validate(document)
    names = [name for name, _ in documents if name in ("resource", "datum", "event")]
    assert names == ["resource", "resource", "resource", "datum", "event"] * 2, names
    key = all_of("descriptor")[0]["data_keys"]["det_pixels"]
    for event, datum, first in zip(all_of("event"), all_of("datum"), all_of("resource")[::3]):
        assert event["data"]["det_pixels"] == datum["datum_id"]
        assert event["filled"] == {"det_pixels": False} and key["external"]
        assert datum["resource"] == first["uid"]
        assert datum["datum_kwargs"]["paths"] == event["data"]["det_files"]
        images = np.array([fits.getdata(path, 1) for path in event["data"]["det_files"]])
        assert list(images.shape) == key["shape"]
"""


@pytest.mark.slow
@pytest.mark.parametrize("library", DEVICES)
def test_a_plan_that_is_paused_or_suspended_in_an_exposure_has_all_its_events(slow, library):
    client(slow, f"\n    SHORTEN = {SHORTEN!r}{ENGINE}{DEVICES[library]}{INTERRUPTED}")


@pytest.mark.slow
@pytest.mark.parametrize("library", DEVICES)
def test_an_event_refers_to_the_pixels_of_all_its_files(nici, library):
    nici.set(NumImages=3)
    device = DEVICES[library].replace('name="det"', 'name="det", pixels=True')
    client(nici, ENGINE + device + PIXELS)
