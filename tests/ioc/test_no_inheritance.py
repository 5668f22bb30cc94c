"""After any history, the same settings and seed give the same files as on a fresh IOC."""

import re
from unittest import mock

import pytest
from numpy.testing import assert_array_equal

from ioc.controllers.archon.standin import pixels as standin
from sequencer.detectors.noise import Noise
from tests.support.histories import Player, Step, explained, history, playing
from tests.support.live import read_fits
from tests.support.world import world

QUICK, MORE = [105], range(108, 114)
TIMES_AND_NUMBERS = re.compile(
    r"DATE.*|MJD-.*|TIME[-_].*|UT|UTSTART|UTEND|ELAPSED|DAYOBS|SCANTIME|"
    r"EXPID|SEQNUM|CHECKSUM|DATASUM"
)
ONE_FILE = {
    "cam1:Destinations": "FF",
    "cam1:NumImages": 1,
    "fits1:AutoSave": "Yes",
    "fits1:FileWriteMode": "Single",
    "fits1:FilePath": "night",
    "fits1:FileNumber": 1000,
}
PLAIN = {"cam1:FrameType": "Normal", "proc1:Correction": "None"}
DARK = {"cam1:FrameType": "Background"}
CORRECTED = {"cam1:FrameType": "Normal", "proc1:Correction": "Dark"}


def probe(player, seed):
    """Takes a plain image, a dark and a corrected image. Gives each one's reply and files."""
    made, results = player.world, []
    if made.kind != "archon":
        player.play(Step("configure", ({"sim1:Seed": seed},)))
    for settings in PLAIN, DARK, CORRECTED:
        player.play(Step("configure", (settings,)))
        player.play(Step("start", ("joint go" if seed % 2 else "go",)))
        player.play(Step("finish"))
        files = made.files()
        paths = [path for new in sorted(player.ids - player.episode.earlier) for path in files[new]]
        results.append((player.episode.refusal, [read_fits(path) for path in paths]))
    return results


def cards(hdu):
    return [card for card in hdu.header.items() if not TIMES_AND_NUMBERS.fullmatch(card[0])]


def assert_same(file, wanted):
    assert [hdu.name for hdu in file] == [hdu.name for hdu in wanted]
    for hdu, other in zip(file, wanted, strict=True):
        assert cards(hdu) == cards(other), set(cards(hdu)) ^ set(cards(other))
        if hdu.name != "FRAMES":  # a stream's table of times
            assert_array_equal(hdu.data, other.data, hdu.name)


@mock.patch.object(standin, "Noise", lambda _: Noise([1]))  # its only seed is a frame's number
def check(seed, folder):
    story = history(seed, episodes=4)
    with playing(story, folder / "used") as used:
        last = Step("mend"), Step("recover"), Step("discard")
        for step in *story.steps, *last, Step("configure", (story.probe | ONE_FILE,)):
            used.play(step)
        settings = dict(used.settings)
        results = probe(used, seed)
    with explained(story, used.done), world(folder / "fresh", story.kind, story.fast) as made:
        fresh = Player(made, done=[])
        for (array, name), value in settings.items():
            made.put(f":{array}:{name}", value)
        fresh.settings = settings
        for (refusal, files), wanted in zip(results, probe(fresh, seed), strict=True):
            assert (refusal, len(files)) == (wanted[0], len(wanted[1]))
            for pair in zip(files, wanted[1], strict=True):
                assert_same(*pair)


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in MORE)])
def test_an_exposure_inherits_nothing(seed, tmp_path):
    check(seed, tmp_path)
