"""Gemini's records, with a client that holds the IOC to what seqexec needs."""

import math
import os
from contextlib import contextmanager

import numpy as np
import pytest
import yaml
from epics import ca, dbr
from numpy.testing import assert_allclose

from tests.support import PROGRAMS, eventually, small
from tests.support.acm import Rejected, reports_on_reconnecting, sender
from tests.support.live import Ioc, read_fits
from tests.support.small import GAIN

GNIRS_CHANNELS = {
    dbr.DOUBLE: "dc:integTime dc:coadds dc:achvdBias dc:minInt dc:C1Tmp sad:dc:obsepoch",
    dbr.LONG: "dc:obsSetup.VALC dc:obsSetup.VALD dc:obsSetup.VALE sad:dc:dhsConnected "
    "sad:dc:prep sad:dc:acq sad:dc:rdout",
    dbr.STRING: "dc:setWcs.VALA sad:dc:detID sad:dc:detType sad:dc:timeLeft dc:arSetup.H",
    dbr.ENUM: "dc:activate",
}


def test_setup_then_observe(slow, scene):
    slow.show(scene)
    with (
        sender(slow) as gemini,
        slow.watch(*(f":dc:sad:{flag}" for flag in ("prep", "acq", "rdout"))) as flags,
    ):
        assert gemini.command() == "IDLE"
        gemini.command("obsSetup", A="0.25", B="arc_d", C="1", D="2", E="2", F="full")
        assert (slow.get(":dc:obsSetup.VALE"), slow.get(":A2:cam1:NumReads_RBV")) == (2, 2)
        gemini.observe("S20261220S0001")
        assert gemini.outcome() == "Success"
    file = read_fits(slow.data / "dhs" / "S20261220S0001.fits")
    assert_allclose(file[1].data, scene * 0.5 / GAIN, atol=2.01)
    assert (file[0].header["DATALAB"], file[2].name) == ("S20261220S0001", "SCI")
    assert [name[8:] for name, value in flags if value][:3] == ["prep", "acq", "rdout"]
    idle = [slow.get(f":dc:{name}") for name in ("health", "state", "prep", "acq", "rdout")]
    assert idle == ["GOOD", "RUNNING", 0, 0, 0]


@pytest.mark.parametrize(
    ("cad", "arguments", "cause"),
    [
        ("obsSetup", {"A": "0.001", "D": "1"}, "minimum time"),
        ("obsSetup", {"A": "1", "D": "many"}, "not a number"),
        ("arSetup", {"H": "-0.1"}, "forward biased"),
        ("observe", {"A": "../up"}, "data label"),
        ("pause", {}, "cannot be paused"),
    ],
)
def test_nothing_of_a_rejected_command_remains(slow, cad, arguments, cause):
    with sender(slow) as gemini:
        slow.put(":dc:observe.A", "never")
        with pytest.raises(Rejected, match=cause):
            gemini.command(cad, **arguments)
        assert (slow.get(f":dc:{cad}"), slow.get(f":dc:{cad}.MARK")) == (-1, 0)
        assert gemini.command("obsSetup", E="3") == "IDLE"
        assert "observeC.VAL" not in dict(gemini.events())
    assert (slow.get("cam1:AcquireTime_RBV"), slow.get("cam1:NumExposures_RBV")) == (1, 3)


@pytest.mark.parametrize(
    ("cads", "mode", "outcome"),
    [
        ("stop", "Fowler", "Stopped"),
        ("abort", "Fowler", "Aborted"),
        ("stop abort", "Ramp", "Aborted"),
    ],
)
def test_only_an_observation_that_kept_its_image_ends_as_stopped(slow, cads, mode, outcome):
    """A stopped ramp goes on to its next read, which leaves time for the abort."""
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="600", B=mode, D="2", E="1")
        gemini.observe(outcome)
        assert {gemini.command(cad) for cad in cads.split()} == {"IDLE"}
        assert gemini.outcome() == outcome
    assert (slow.data / "dhs" / f"{outcome}.fits").exists() == (outcome == "Stopped")
    assert slow.get(":dc:health") == "GOOD"


@contextmanager
def writer_held_up(ioc):
    """An image that is read meanwhile stays pending."""
    writer = ioc.child("pixelserver")
    writer.suspend()
    try:
        yield
    finally:
        writer.resume()


@pytest.mark.parametrize(("cads", "outcome"), [("abort", "Success"), ("stop abort", "Stopped")])
def test_an_abort_after_the_readout_is_not_reported_as_aborted(slow, cads, outcome):
    label = f"late{outcome}"
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="1", D="1", E="1")
        gemini.observe(label)
        with writer_held_up(slow):
            slow.wait("fits1:Pending_RBV", 1)
            assert {gemini.command(cad) for cad in cads.split()} == {"IDLE"}
        assert gemini.outcome() == outcome
    assert (slow.data / "dhs" / f"{label}.fits").exists()


@pytest.mark.parametrize("cad", ["stop", "abort"])
def test_an_observation_that_ends_between_mark_and_start_succeeds(slow, cad):
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="1", D="1", E="1")
        gemini.observe(f"marked{cad}")
        slow.put(f":dc:{cad}.DIR", "MARK")
        assert slow.get(f":dc:{cad}.MARK") == 1
        slow.put(":dc:apply.DIR", "PRESET")
        assert gemini.outcome() == "Success"
        assert gemini.command() == "IDLE"
        assert [value for name, value in gemini.events() if name == f"{cad}.MARK"] == [2, 0]
    assert (slow.data / "dhs" / f"marked{cad}.fits").exists()


def test_an_abort_that_starts_with_its_observe_is_reported(slow):
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="600", D="1", E="1")
        slow.put(":dc:abort.DIR", "MARK")
        gemini.observe("stillborn")
        assert gemini.outcome() == "Aborted"
        assert slow.get(":dc:abort.MARK") == 0


def test_a_failed_write_after_a_late_abort_is_an_error(tmp_path):
    with Ioc(small.one_array(tmp_path), tmp_path, fast=False) as ioc, sender(ioc) as gemini:
        gemini.observe("unwritable")
        with writer_held_up(ioc):
            (ioc.data / "dhs").mkdir(exist_ok=True)
            (ioc.data / "dhs").rename(ioc.data / "away")
            (ioc.data / "dhs").touch()
            ioc.wait("fits1:Pending_RBV", 1)
            assert gemini.command("abort") == "IDLE"
        assert gemini.outcome() == "observeC"


def test_no_client_takes_an_observation_that_a_crash_ended_for_a_success(tmp_path):
    config = small.one_array(tmp_path)
    prefix = f"CRASH{os.getpid()}:"
    with Ioc(config, tmp_path, prefix=prefix, fast=False) as ioc:
        with sender(ioc) as gemini:
            gemini.command("obsSetup", A="600")
            gemini.observe("lost")
        ioc.process.kill()
    with Ioc(config, tmp_path, prefix=prefix) as ioc:
        assert reports_on_reconnecting(ioc) == {"apply"}
    with Ioc(config, tmp_path, prefix=prefix) as ioc, sender(ioc) as gemini:
        assert reports_on_reconnecting(ioc) == {"apply"}
        assert ioc.get(":dc:observeC.OMSS") == "the IOC ended during an observation"
        gemini.command("obsSetup", A="1")
        gemini.observe("next")
        assert gemini.outcome() == "Success"
        assert (ioc.data / "dhs" / "next.fits").exists()
        eventually(lambda: not list(ioc.data.glob(".*.observing")))


def test_a_label_belongs_to_its_observation_alone(tmp_path):
    config = small.one_array(tmp_path)
    prefix = f"LABEL{os.getpid()}:"

    def plain_exposure_has_label():
        ioc.acquire()
        cards = [str(value) for hdu in ioc.file() for value in hdu.header.values()]
        return "S20261220S0009" in [*cards, ioc.get("cam1:Sequence_RBV")]

    with Ioc(config, tmp_path, prefix=prefix) as ioc, sender(ioc) as gemini:
        gemini.observe("S20261220S0009")
        assert gemini.outcome() == "Success"
        assert ioc.file()[0].header["DATALAB"] == "S20261220S0009"
        assert not plain_exposure_has_label()
    with Ioc(config, tmp_path, prefix=prefix) as ioc:
        assert not plain_exposure_has_label()
        assert ioc.get(":dc:observeC") == "IDLE"


@pytest.mark.parametrize("stopped", [False, True])
def test_a_failure_fails_the_observation_and_init_recovers(slow, stopped):
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="600", B="Ramp", D="2", E="1")
        gemini.observe("doomed")
        if stopped:
            gemini.command("stop")
        slow.put(":A2:cam1:Abort")
        assert (gemini.outcome(), slow.get(":dc:observeC.OMSS")) == ("observeC", "Aborted")
        assert (slow.get(":dc:health"), gemini.command("test")) == ("BAD", "ERR")
        assert gemini.command("init") == "IDLE"
        assert (slow.get(":dc:health"), slow.get(":dc:applyC.OMSS")) == ("GOOD", "")


@pytest.mark.slow
def test_gnirs_has_seqexecs_channels_and_they_act(tmp_path):
    source = small.aladdin_source().replace(f"{PROGRAMS}/aladdin.seq", f"{PROGRAMS}/gnirs.seq")
    (tmp_path / "small.seq").write_text(source)
    array = {"program": "small.seq", "detector": {"wiring": {"size": small.SIZE}}}
    array["temperature"] = "nirs:A1:sim1:Flux"
    config = {"extends": "gnirs", "pvaccess": False, "arrays": {"A1": array}}
    (tmp_path / "gnirs.yaml").write_text(yaml.safe_dump(config))
    with Ioc(tmp_path / "gnirs.yaml", tmp_path, prefix="nirs:") as ioc, sender(ioc) as gemini:
        for kind, names in GNIRS_CHANNELS.items():
            chids = ioc.connect(f":{name}" for name in names.split())
            assert {ca.field_type(chid) for chid in chids} == {kind}
        assert ioc.metadata(":dc:activate", ctrl=True)["enum_strs"] == ("Deactivate", "Activate")
        ioc.set("sim1", Scene="Dark", Seed=1, Flux=31.5)
        gemini.command("obsSetup", A="5")
        ioc.put(":dc:integTime", 2)
        frames = {}
        for reads, averages in ((1, 1), (1, 16), (16, 16), (32, 16)):
            gemini.command("obsSetup", D=reads, C=averages)
            gemini.observe(f"mode{reads}x{averages}")
            assert gemini.outcome() == "Success"
            header, frames[averages] = ioc.file()[1].header, ioc.get("cam1:FrameTime_RBV")
            assert [header[key] for key in ("LNRS", "NDAVGS", "EXPTIME")] == [reads, averages, 2]
            expected_e = 110 * math.sqrt(2 / reads / averages)
            noise_e = np.mean(abs(ioc.image()).clip(max=expected_e)) * 13.5 * math.sqrt(math.pi / 2)
            assert (noise_e, header["RDNOISE"]) == pytest.approx((expected_e,) * 2, rel=0.08)
        conversions = small.SIZE**2 // 32
        assert frames[16] - frames[1] == pytest.approx(15 * conversions * 1e-6)
        assert ioc.get("seq1:LoadCount_RBV") == 1
        ioc.set("sim1", Scene="Flat", Ideal="Yes")
        ioc.wait(":dc:C1Tmp", 31.5)
        ioc.set("sim1", Flux=1e6)
        for volts, well_e in ((0.3, 90_000), (0.6, 180_000)):
            gemini.command("arSetup", H=volts)
            assert ioc.get(":dc:achvdBias") == -volts
            assert_allclose(ioc.acquire(SampleMode="Single"), small.BIAS + well_e / 13.5, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cad", "outcome"), [("continue", "Success"), ("stop", "Stopped"), ("abort", "Aborted")]
)
def test_acm_hears_of_a_pause_and_of_the_end_that_follows(tmp_path, cad, outcome):
    with Ioc(small.ccd(tmp_path), tmp_path, fast=False) as ioc, sender(ioc) as gemini:
        with pytest.raises(Rejected, match="no exposure is under way"):
            gemini.command("pause")
        gemini.command("obsSetup", A="3")
        gemini.observe("held")
        assert (gemini.command("pause"), gemini.outcome()) == ("IDLE", "Paused")
        assert (gemini.follow(cad), gemini.outcome()) == ("IDLE", outcome)
        assert (ioc.data / "dhs" / "held.fits").exists() == (cad != "abort")
