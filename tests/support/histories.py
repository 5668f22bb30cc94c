"""Seeded random histories of an instrument's use, and a player that carries them out.

A seed fixes the steps. The moments at which they land also depend on the host.
"""

import random
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from .live import Refused
from .world import world

_KINDS = "nici", "ccd", "nici", "archon", "nici"
_DESTINATIONS = (
    *["FF QUICKLOOK"] * 3,
    *("FF DHS", "DHS", "FS {receiver}", "FF FS {receiver}", "TAPE", "FF TAPE", "QUICKLOOK"),
    "DHS FS {receiver} TAPE",
)
_CHOICES = {
    "cam1:Destinations": _DESTINATIONS,
    "cam1:NumImages": (1, 2, 4, 0),
    "cam1:AcquireTime": (0.03, 0.05),
    "cam1:FrameType": ("Normal", "Normal", "Normal", "Background", "FlatField"),
    "cam1:NumExposures": (1, 2, 2),
    "cam1:Sequence": ("", "mine"),
    "proc1:Correction": ("None", "None", "None", "Dark"),
    "cam1:ArrayCallbacks": ("Enable", "Enable", "Disable"),
    "fits1:AutoSave": ("Yes", "Yes", "No"),
    "fits1:FileWriteMode": ("Single", "Single", "Single", "Capture"),
    "fits1:Compress": ("No", "No", "Yes"),
    "fits1:Conversion": ("NONE", "NONE", "SHORT"),
    "fits1:Object": ("", "M31", "=1+1"),
    "fits1:Header": ("", "MINE = 1"),
    "fits1:FilePath": ("night",),  # which a restart drops, if the folder has gone
    "fits1:FileNumber": (1, 50),
}
_INFRARED = {
    "cam1:SampleMode": ("Single", "Fowler", "Ramp"),
    "cam1:NumReads": (2, 3),
    "cam1:CoaddPattern": ("A", "A", "A", "A B"),
    "cam1:Subarrays": ("full", "0 0 16 16", "0 0 20 40, 40 10 16 16"),
    "cam1:Streaming": ("No", "No", "Yes"),
    "cam1:RawOutput": ("No", "No", "No", "Yes"),
}
_STARTS = {
    "nici": ("put", "go", "joint put", "joint go", "joint go", "observe", "raw", "run", "second"),
    "ccd": ("put", "go", "go", "observe", "run", "endless run"),
    "archon": ("put", "go", "go", "observe", "fetch"),
}
_ENDINGS = "stop", "halt", "abort", "put halt", "Gemini stop", "Gemini abort", "restart", "kill"
_LASTING = (
    *("failing write", "failing write", "slow write", "slow write"),
    *("failing plugin", "slow plugin", "dead receiver"),
)
_FAULTS = *_LASTING, "removed folder", "board down", "pixelserver down", "pixelserver ends"
_RAW = (
    *("CLOCK1 RESET", "CLOCK1 SCAN", "IMAGE1 NEW", "IMAGE1 DECODE", "IMAGE1 SET 3"),
    *("IMAGE1 SENDTO FF", "FF1 OPEN", "FF1 STRING RAWCARD yes", "FF1 NEW", "FF1 OUT"),
)
_LEFT_OVER = "FF1 CONVERT CHAR", "FF1 STRING STALE yes", "IMAGE1 NEW 1", "FF1 NEW", "CLOCK1 SCAN"


class Step(NamedTuple):
    verb: str
    arguments: tuple = ()

    def __str__(self):
        return f"{self.verb}({', '.join(map(repr, self.arguments))})"


class History(NamedTuple):
    """`probe` has settings for one more exposure, after the steps."""

    seed: int
    kind: str
    fast: bool
    steps: list[Step]
    probe: dict


def _settings(rng, kind, count):
    choices = _CHOICES | _INFRARED if kind == "nici" else _CHOICES
    return {name: rng.choice(choices[name]) for name in rng.sample(list(choices), count)}


def _fault(rng, kind, faults=_FAULTS):
    array = rng.choice(["A1", "A2"]) if kind == "nici" else "A1"
    return Step("fault", (rng.choice(faults), array))


def _episode(rng, kind):
    yield Step("configure", (_settings(rng, kind, rng.randint(2, 7)),))
    while rng.random() < 0.35:
        yield _fault(rng, kind, _LASTING if rng.random() < 0.8 else _FAULTS)
    yield Step("start", (rng.choice(_STARTS[kind]),))
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        yield Step("pause", (rng.choice([0, 1, 2, 3, 5, 8]),))
        change = Step("configure", (_settings(rng, kind, 1),))
        ending = Step("end", (rng.choice(_ENDINGS),))
        yield rng.choice([ending, ending, _fault(rng, kind), _fault(rng, kind), change])
    yield Step("finish")
    if rng.random() < 0.15:
        yield _fault(rng, kind, _FAULTS[-4:])
    if kind == "nici" and rng.random() < 0.2:
        yield Step("leave", tuple(rng.sample(_LEFT_OVER, 2)))
    for verb, chance in ("write", 0.15), ("mend", 0.85), ("restart", 0.1), ("recover", 0.9):
        if rng.random() < chance:
            yield Step(verb)
    if rng.random() < 0.5:
        yield Step(rng.choice(["write", "write", "discard"]))


def history(seed, episodes=5):
    rng = random.Random(seed)
    kind = _KINDS[seed % len(_KINDS)]
    steps = [Step("configure", ({"cam1:AcquireTime": 0.03, "cam1:NumImages": 2},))]
    steps += [step for _ in range(episodes) for step in _episode(rng, kind)]
    fast = kind == "ccd" or rng.random() < 0.3
    return History(seed, kind, fast, steps, _settings(rng, kind, 3))


@dataclass
class Episode:
    """One start, and all that was done until its `wait` was answered."""

    how: str
    arrays: list[str]
    settings: dict
    earlier: set[str]
    label: str = ""
    refusal: str = ""
    upsets: list[str] = field(default_factory=list)
    reply: str = ""

    @property
    def saw_restart(self):
        return "restart" in self.upsets or "kill" in self.upsets


class Player:
    """Each verb is a step. `settings` are the puts that were accepted, in order."""

    def __init__(self, made, done):
        self.world = made
        self.settings = {}
        self.episode = None
        self.done = done
        self._puts = []

    def play(self, step):
        self.done.append(step)
        getattr(self, step.verb)(*step.arguments)

    @property
    def ids(self):
        return {exposure for ids in self.world.begun.values() for exposure in ids}

    def _try(self, name, value=1):
        """Gives the reason, if the put is refused."""
        try:
            self.world.put(name, value)
        except Refused as error:
            return str(error)
        return ""

    def _upset(self, what):
        if self.episode and not self.episode.reply:
            self.episode.upsets.append(what)

    def configure(self, settings):
        self._upset("configure")
        for name, value in settings.items():
            text = str(value).format(receiver=self.world.receiver)
            for array in self.world.arrays:
                if not self._try(f":{array}:{name}", text):
                    self.settings[array, name] = value

    def start(self, how):
        made = self.world
        joint = how.startswith("joint") or how == "observe"
        arrays = made.arrays if joint else ["A2" if how == "second" else "A1"]
        own = {name: value for (array, name), value in self.settings.items() if array == arrays[0]}
        self.episode = episode = Episode(how, arrays, own, self.ids)
        episode.upsets += [*made.faults, *(f"{role} down" for _, role in made.down.values())]
        if not made.night.exists():
            episode.upsets.append("removed folder")
        if own.get("fits1:FileWriteMode") == "Capture":
            made.start(f":{arrays[0]}:fits1:Capture")
        if how.endswith("run"):
            self._try("seq1:Main", "IntegrateRead" if how == "endless run" else "Read")
        if how == "observe":
            episode.label = f"N{len(self.done)}"
            episode.refusal = made.cad("observe", A=episode.label)
        elif how.endswith("go") or how == "raw":
            for line in _RAW if how == "raw" else ["Acquire go" if joint else "Acquire1 go"]:
                if (reply := made.client.ask(line)).startswith("ERR"):
                    episode.refusal = reply
                    break
        else:
            name = {"run": "seq1:Run", "fetch": "archon1:FetchLast"}.get(
                how.split()[-1], "cam1:Acquire"
            )
            self._puts.append(made.start(":Acquire" if joint else f":{arrays[0]}:{name}"))

    def pause(self, moments):
        self.world.pass_moments(moments)

    def _address(self):
        arrays = self.episode.arrays
        return "Acquire" if len(arrays) > 1 else f"Acquire{arrays[0][1:]}"

    def end(self, how):
        self._upset(how)
        if how in ("restart", "kill"):
            self.restart(kill=how == "kill")
        elif how == "put halt":
            self.world.put(f":{self.episode.arrays[-1]}:cam1:Acquire", 0)
        elif how.startswith("Gemini"):
            self.world.cad(how.split()[1])
        else:
            self.world.client.ok(f"{self._address()} {how}")

    def fault(self, what, array):
        self._upset(what)
        if what == "removed folder":
            self.world.remove_folder()
        elif what.endswith(("down", "ends")):
            self.world.bring_down(array, what.split()[0], gently=what.endswith("ends"))
        else:
            self.world.faults.add(what)

    def finish(self):
        made, episode = self.world, self.episode
        if episode.settings.get("cam1:NumImages") == 0:
            self.pause(12)
            self.end("stop")
        while self._puts:
            try:
                self._puts.pop()()
            except Refused as error:
                episode.refusal = str(error)
        while made.is_busy and episode.how == "endless run":
            self._try("seq1:Step")
        episode.reply = made.client.ask(f"{self._address()} wait")

    def leave(self, *lines):
        """Raw commands that are never finished."""
        for line in lines:
            self.world.client.ask(line)

    def mend(self):
        self.world.mend()

    def restart(self, kill=False):
        self._puts.clear()
        if kill:
            self.world.kill()
        self.world.restart()
        for array in self.world.arrays:
            self.settings.pop((array, "cam1:FrameType"), None)  # which is not saved

    def recover(self):
        """One that cannot reach a service takes seconds to say so."""
        self.world.revive()
        assert not self._try(":sm1:Recover")
        if self.world.kind == "archon":
            self.world.put("archon1:Power", "On")

    def write(self):
        for array in self.world.arrays:
            self._try(f":{array}:fits1:WriteFile")

    def discard(self):
        for array in self.world.arrays:
            self._try(f":{array}:fits1:Discard")


@contextmanager
def explained(story, done):
    """Any failure gets the seed, and the steps that were done."""
    try:
        yield
    except BaseException as error:
        steps = "\n  ".join(map(str, done))
        error.add_note(f"seed {story.seed}, {story.kind}, fast={story.fast}:\n  {steps}")
        raise


@contextmanager
def playing(story, folder):
    done = []
    with explained(story, done), world(folder, story.kind, story.fast) as made:
        yield Player(made, done)
