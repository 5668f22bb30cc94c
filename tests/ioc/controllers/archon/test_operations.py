"""Lost replies, stored frames and the controller's log."""

import logging

import numpy as np
import pytest

from ioc.signals.refused import Refused
from tests.support import archon, eventually, verify_fits
from tests.support.archon import small_acf


@pytest.fixture
def lab(rig):
    return rig.write().start(load=True, timeout_s=0.2).on()


@pytest.mark.parametrize(
    ("command", "mishap"),
    [
        ("STATUS", archon.silence),
        ("FRAME", archon.hang_up),
        ("LOCK[1-3]", archon.silence),
        ("FETCH[0-9A-F]", archon.cut_link),
        ("STATUS", archon.refusal),
        ("FRAME", archon.refusal),
        ("LOCK[1-3]", archon.refusal),
        ("FETCH[0-9A-F]", archon.refusal),
    ],
)
def test_an_exposure_survives_a_lost_reply_or_a_refusal(lab, command, mishap):
    lab.device._fast = False
    lab.put("cam1:AcquireTime", 500)
    done = lab.begin("cam1:Acquire")
    eventually(lambda: lab.device._machine.control & 1)
    lab.server.mishaps[command] = mishap
    lab.device._fast = True
    done.result(30)
    assert not lab.server.mishaps and not lab.error and not lab.device.buffers.locked
    assert np.array_equal(lab.saved().data, lab.server.newest())
    assert lab.saved().header["EXPTIME"] == 500


def test_a_frame_whose_link_stayed_down_can_be_fetched_in_the_error(lab):
    lab.device._fast = False
    lab.put("cam1:AcquireTime", 500)
    done = lab.begin("cam1:Acquire")
    eventually(lambda: lab.device._machine.control & 1)
    answers, lab.device.commands = lab.device.commands, {}
    done.result(30)
    assert "has not answered" in lab.error
    lab.device.commands = answers
    with pytest.raises(Refused, match="holds no complete frame"):
        lab.put("archon1:FetchLast")
    lab.device._fast = True
    lab.put("archon1:FetchLast")
    assert np.array_equal(lab.saved().data, lab.server.newest())
    assert lab.saved().header["EXPTIME"] == 500
    lab.put(":sm1:Recover")
    assert lab.expose(2).header["EXPTIME"] == 2


def test_another_programs_frame_is_saved_with_only_what_is_known_of_it(lab):
    lab.put("archon1:Connect", "No")
    lab.server.configure(small_acf(LINECOUNT=8, Lines=8, SAMPLEMODE=1))
    lab.server.do("FASTLOADPARAM IntMS 0", "FASTLOADPARAM Exposures 1", "FRAME")
    lab.server.configure(small_acf())
    lab.server.do("POWEROFF")
    lab.put("archon1:Connect", "Yes")
    lab.put("fits1:AutoSave", "No")
    lab.server.changes()
    lab.put("archon1:FetchLast")
    verify_fits(lab.get("fits1:FullFileName_RBV"))
    science = lab.saved()
    assert science.data.dtype == np.uint32 and np.array_equal(science.data, lab.server.newest())
    assert science.header["FRAMENUM"] == 1 and "SCANTIME" in science.header
    unknown = {"EXPTIME", "DATE-OBS", "DATE-END", "IMGTYPE", "NTAPS", "PTR01", "M09HH01"}
    assert not unknown & {*science.header} and lab.server.changes() == []


def test_the_log_is_drained_and_a_refusal_quotes_its_own_line(lab, caplog):
    caplog.set_level(logging.INFO)
    lab.device.log.extend(["first", "second"])
    lab.server.mishaps["FASTLOADPARAM"] = archon.refusal
    with pytest.raises(Refused, match=r"refused FASTLOADPARAM RowTicks 7: no reason$"):
        lab.put("seq1:Ptr:RowTicks", 7)
    lab.device.log.append("while idle")
    lab.wait("archon1:Log_RBV", "while idle")
    logged = [text.partition("logs: ")[2] for text in caplog.messages if "Archon logs" in text]
    assert logged == ["first", "second", "no reason", "while idle"]


def test_an_aborted_exposure_leaves_neither_light_nor_its_time_in_the_next_frame(lab):
    lab.device._fast = False
    lab.put("cam1:AcquireTime", 500)
    lab.begin("cam1:Acquire")
    eventually(lambda: lab.device._machine.control & 1)
    lab.device._zero_ns -= 40 * 10**9
    lab.put("cam1:Acquire", 0)
    lab.device._zero_ns -= 4 * 10**9
    assert np.median(lab.expose(0).data[:24, :40]) == pytest.approx(1100, abs=2)
    lab.put("archon1:FetchLast")
    assert "EXPTIME" not in lab.saved().header
