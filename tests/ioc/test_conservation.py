"""Each exposure that began has one outcome, and all that reports on it agrees with the disk."""

import json
import threading
from pathlib import Path

import pytest

from ioc.signals.refused import LinkDown
from pixelserver.link import server
from pixelserver.messages import Saved
from tests.support.histories import Player, Step, history, playing
from tests.support.live import Refused
from tests.support.world import world

QUICK, MORE = [0], range(1, 11)
AT_REST = "finish", "restart", "recover", "write", "discard"


def cell(row, column):
    return row[column].removeprefix("'")


def listed(row):
    return [Path(name) for name in cell(row, "files").split("; ") if name]


def wants_a_file(episode):
    """Whether each of its images must go to the disk. False if that is not certain."""
    settings = episode.settings
    destinations = settings.get("cam1:Destinations", "FF").split()
    if episode.how in ("observe", "fetch"):
        return True
    by_auto_save = settings.get("fits1:FileWriteMode") != "Capture"
    saves = by_auto_save and settings.get("fits1:AutoSave") != "No" and "FF" in destinations
    return "configure" not in episode.upsets and (saves or "DHS" in destinations)


class Auditor:
    """It knows only what a user could: the disk, the receivers, the readbacks and the replies."""

    def __init__(self, player):
        self.player = player
        self.world = player.world
        self.outcomes = {}
        self.raw_files = set()
        self.audited = 0
        self.in_doubt = False  # a pixel server has ended, and no other has yet sought its files
        self.lost_a_server = False

    def audit(self):
        world = self.world
        world.settle()
        steps = self.player.done[self.audited :]
        self.audited = len(self.player.done)
        for step in steps:
            if step.verb == "fault" and step.arguments[0].startswith("pixelserver"):
                self.in_doubt = self.lost_a_server = True
            elif step.verb in ("recover", "restart") or step.arguments in (("restart",), ("kill",)):
                self.in_doubt = False
                self.lost_a_server |= step.arguments == ("kill",)
        rows, self.files = world.rows(), world.files()
        self.rows = {row["id"]: row for row in rows if row["type"] != "RAW"}
        assert sorted(r["id"] for r in rows if r["type"] != "RAW") == sorted(self.player.ids)
        assert set(self.files) - {None} <= set(self.rows)
        for exposure, row in self.rows.items():
            self.check_row(exposure, row)
            self.check_amendment(exposure, row, steps[-1].verb)
        raw_files = self.raw_files
        self.check_raw([row for row in rows if row["type"] == "RAW"])
        for array in world.arrays:
            self.check_readbacks(array)
        if steps[-1].verb == "finish":
            self.check_episode(self.player.episode, raw_files)
        self.outcomes = {exposure: row["outcome"] for exposure, row in self.rows.items()}

    def check_row(self, exposure, row):
        world, on_disk = self.world, self.files.get(exposure, [])
        assert (row["outcome"] == "saved") == bool(listed(row)), row
        assert all(path.exists() or path.parent == world.night for path in listed(row)), row
        names, claimed = (sorted(path.name for path in each) for each in (on_disk, listed(row)))
        removed = any(path.parent.name.startswith("attic") for path in on_disk)
        unsought = self.in_doubt or (self.lost_a_server and removed)
        assert set(claimed) <= set(names) if unsought else claimed == names, (row, on_disk)
        assert row["cause"] or row["outcome"] in ("saved", "shown"), row
        was_discarded = "fits1:Discard" in row["cause"]
        assert not (was_discarded and row["outcome"] == "kept"), row
        assert "internal error" not in row["cause"], row
        assert not row["sent_to"] or exposure in world.received, row
        assert row["sent_to"] or exposure not in world.received or self.lost_a_server, row
        for path in on_disk:
            assert world.header(path).get("OBJECT", "") == cell(row, "object"), row

    def check_amendment(self, exposure, row, verb):
        before, now = self.outcomes.get(exposure), row["outcome"]
        if before in (None, now) or now == "saved":
            return
        assert before == "kept", (before, row)
        assert now == "discarded" if verb == "discard" else self.lost_a_server, row

    def check_raw(self, rows):
        claimed = sorted(path.name for row in rows for path in listed(row))
        self.raw_files = {str(path) for row in rows for path in listed(row)}
        names = sorted(path.name for path in self.files.get(None, []))
        assert set(claimed) <= set(names)
        restarted = any("restart" in (s.verb, *s.arguments) for s in self.player.done)
        assert claimed == names or self.lost_a_server or restarted

    def check_readbacks(self, array):
        def get(name):
            return self.world.get(f":{array}:{name}_RBV")

        assert get("fits1:Pending") == 0
        rows = [row for row in self.rows.values() if array in row["arrays"].split()]
        assert sorted(row["id"] for row in rows) == self.world.begun[array]
        kept = [row for row in self.rows.values() if row["outcome"] == "kept"]
        unsaved = sum(self.world.get(f":{a}:fits1:Unsaved_RBV") for a in self.world.arrays)
        assert len(kept) <= unsaved or self.in_doubt, kept
        if get("cam1:ExposureId"):
            assert get("cam1:OutcomeId") == get("cam1:ExposureId")
        if row := self.rows.get(get("cam1:OutcomeId")):
            assert get("cam1:Outcome").lower() == row["outcome"], row
            assert cell(row, "cause").startswith(get("cam1:OutcomeCause")), row
            account = json.loads(get("cam1:Account"))
            assert (account["id"], account["outcome"]) == (row["id"], row["outcome"])
            assert list(map(Path, account["files"])) == listed(row)

    def check_episode(self, episode, raw_files):
        """`raw_files` are those from before it."""
        rows = [row for name, row in sorted(self.rows.items()) if name not in episode.earlier]
        lost_a_server = any(upset.startswith(("pixelserver", "kill")) for upset in episode.upsets)
        for row in rows:
            if wants_a_file(episode):
                assert row["outcome"] != "shown", (row, episode)
                if row["id"] in self.world.displayed and not lost_a_server:
                    is_stream = episode.settings.get("cam1:Streaming") == "Yes"
                    assert row["outcome"] in ("saved", "kept") or is_stream, (row, episode)
        if not episode.upsets and episode.reply.startswith("OK") and not episode.refusal:
            self.check_undisturbed(episode, rows)
        if episode.how == "raw" and episode.reply.startswith("OK /"):
            assert episode.reply[3:] in self.raw_files - raw_files, episode
        elif not episode.saw_restart and episode.how != "raw":
            self.check_wait(episode, rows)
        if episode.how == "observe" and not episode.refusal and not episode.saw_restart:
            self.world.wait(":dc:observeC.VAL", lambda state: state != "BUSY")
            is_good = self.world.get(":dc:observeC.VAL") == "IDLE"
            if is_good and not any(upset.startswith("Gemini") for upset in episode.upsets):
                spooled = self.world.data / "dhs" / f"{episode.label}.fits"
                assert spooled.exists() or "stop" in episode.upsets, (rows, episode)

    def check_undisturbed(self, episode, rows):
        settings = episode.settings
        if episode.how.endswith(("put", "go", "second")):
            is_stream = settings.get("cam1:Streaming") == "Yes"
            wanted = len(episode.arrays) if is_stream else settings.get("cam1:NumImages", 1)
            assert len(rows) == wanted, (rows, episode)
        for row in rows:
            assert row["outcome"] in ("saved", "shown") and not row["cause"], (row, episode)
            destinations = settings.get("cam1:Destinations", "")
            assert "TAPE" not in destinations or row["id"] in self.world.taped, row
            assert "FS" not in destinations or row["id"] in self.world.received, row

    def check_wait(self, episode, rows):
        if episode.reply.startswith("ERR"):
            return
        assert not {"kept", "failed"} & {row["outcome"] for row in rows}, (rows, episode)
        assert not episode.refusal, episode
        rows = [row for row in rows if episode.arrays[0] in row["arrays"].split()]
        ended = [row for row in rows if row["outcome"] != "discarded"]
        own = [str(path) for path in listed(ended[-1])] if ended else []
        assert episode.reply[3:] in (own or [""]), (rows, episode)


def audited(player, steps):
    auditor = Auditor(player)
    for step in steps:
        player.play(step)
        if step.verb in AT_REST:
            auditor.audit()
    return auditor


def check(seed, folder):
    story = history(seed)
    with playing(story, folder) as player:
        auditor = audited(player, [*story.steps, Step("mend"), Step("recover"), Step("write")])
        assert "kept" not in auditor.outcomes.values()
        assert not any(player.world.get(f":{a}:fits1:Unsaved_RBV") for a in player.world.arrays)


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in MORE)])
def test_every_exposure_is_accounted_for(seed, tmp_path):
    check(seed, tmp_path)


@pytest.fixture
def player(tmp_path):
    with world(tmp_path) as made:
        yield Player(made, done=[])


def expose(destinations="FF", how="go"):
    settings = Step("configure", ({"cam1:Destinations": destinations},))
    return settings, Step("start", (how,)), Step("finish")


def fault(what, array="A1"):
    return Step("fault", (what, array))


def test_a_file_of_an_earlier_iocs_last_image_is_added_to_its_row(player):
    steps = Step("configure", ({"fits1:Object": "=A1, B"},)), *expose("QUICKLOOK"), Step("restart")
    (before,) = audited(player, steps).rows.values()
    (after,) = audited(player, [Step("write")]).rows.values()
    assert before["outcome"] == "shown"
    assert after == before | {"outcome": "saved", "files": after["files"]}


@pytest.mark.parametrize(
    ("destinations", "what"),
    [("FF TAPE", "failing plugin"), ("FF FS {receiver}", "failing write")],
)
def test_a_rescued_image_is_found_though_another_destination_had_it(player, destinations, what):
    steps = fault(what), *expose(destinations), fault("pixelserver ends"), Step("recover")
    (row,) = audited(player, steps).rows.values()
    assert listed(row)[-1].parent.name == "rescued"


def test_recover_finds_a_joint_image_that_the_second_array_rescued(player):
    async def lost(_):
        raise LinkDown("its scans are lost")

    player.world.instrument.arrays[0].controller.sent = lost  # so A2 writes the file
    steps = fault("failing write"), *expose(how="joint go"), fault("pixelserver ends", "A2")
    (row,) = audited(player, [*steps, Step("recover")]).rows.values()
    assert listed(row)[-1].parent.name == "rescued"


def test_a_discard_that_reaches_no_pixel_server_discards_nothing(player):
    steps = fault("failing write"), *expose(), Step("recover"), fault("pixelserver ends")
    (row,) = audited(player, [*steps, Step("discard"), Step("recover")]).rows.values()
    assert row["outcome"] == "saved" and "Discard" not in row["cause"]


@pytest.mark.parametrize("name", ["fits1:WriteFile", "fits1:Discard"])
def test_a_put_does_not_lie_in_wait_behind_a_raw_command(player, name):
    steps = fault("failing write"), *expose(), Step("mend"), Step("recover")
    audited(player, [*steps, Step("leave", ("FF1 NEW",))])
    with pytest.raises(Refused, match="FF NEW"):
        player.world.put(name)
    player.world.client.ok("IMAGE1 NEW 1", "IMAGE1 SENDTO FF", "Acquire1 wait", "SM1 EMPTY")
    assert player.world.get("fits1:Unsaved_RBV") == 1
    player.world.put(name)
    assert player.world.get("fits1:Unsaved_RBV") == 0


@pytest.mark.parametrize(
    ("kind", "name", "value"), [("archon", "archon1:FetchLast", 1), ("nici", "seq1:Trigger", 5)]
)
def test_wait_tells_of_a_refusal_by_hand(tmp_path, kind, name, value):
    with world(tmp_path, kind) as made:
        with pytest.raises(Refused) as refusal:
            made.put(name, value)
        assert made.client.ask("Acquire1 wait") == str(refusal.value).replace(
            "refused:", "ERR the last start was refused:"
        )


def test_a_file_that_closes_as_the_ioc_connects_is_not_taken_for_a_raw_one(player):
    (row,) = audited(player, expose()).rows.values()
    service = player.world.service("A1", "pixelserver")
    set_up = service._setup

    def set_up_late(*arguments):
        set_up(*arguments)
        service.emit(Saved("FF", row["files"], exposure=row["id"]))

    service._setup = set_up_late
    audited(player, [Step("restart")])
    assert player.world.rows() == [row]


def test_an_array_does_not_wait_to_hand_its_part_to_a_dead_writer(player):
    made, test_ended = player.world, threading.Event()

    def unanswered(*_):
        made.bring_down("A1", "pixelserver")
        test_ended.wait()

    server.forward = unanswered  # until the world undoes its own patch
    try:
        (row,) = audited(player, expose(how="joint go")).rows.values()
        assert row["outcome"] == "saved"
        assert made.service("A2", "pixelserver")._reading  # so its time limit has not run out
    finally:
        test_ended.set()
