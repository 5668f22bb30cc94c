"""The bias voltages that a configuration sets, and the ranges of the modules that make them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sequencer.diagnostics import ProgramError, suggest

from .acf import MAX_LINES, Acf, as_key, as_number

BIAS = re.compile(r"MOD(\d\d?)/(LVLC|LVHC|HVLC|HVHC|XVP|XVN)_V(\d\d?)")
_LOW_CURRENT_CHANNELS = 24
_STATE_FIELDS = {"LV": 19, "HV": 3, "XV": 6}


class Bank(NamedTuple):
    """A set of like channels, and the types of module that have it."""

    types: tuple[int, ...]
    channels: int
    low_v: float
    high_v: float
    most_ma: float = 0


BANKS = {
    "LVLC": Bank((9, 3), 24, -14, 14),
    "LVHC": Bank((9, 3), 6, -14, 14, most_ma=500),
    "HVLC": Bank((8, 4), 24, 0, 31),
    "HVHC": Bank((8, 4), 6, 0, 31, most_ma=250),
    "XVP": Bank((12,), 4, 0, 95),
    "XVN": Bank((12,), 4, -95, 0),
}


@dataclass(frozen=True)
class Bias:
    """One channel. Its `volts` are NaN if its key holds no number."""

    key: str
    slot: int
    bank: str
    channel: int
    label: str
    volts: float
    enabled: bool

    @property
    def name(self) -> str:
        """Its key as a PV spells it."""
        return self.key.replace("/", "_")

    def __str__(self) -> str:
        return f"{self.name} ({self.label})" if self.label else self.name


def biases_in(acf: Acf) -> dict[str, Bias]:
    """By key."""
    return {
        key: Bias(
            key,
            slot=int(match[1]),
            bank=match[2],
            channel=int(match[3]),
            label=acf.text(key.replace("_V", "_LABEL")),
            volts=as_number(acf.text(key)),
            enabled=as_number(acf.text(key.replace("_V", "_ENABLE"))) != 0,
        )
        for key in acf.entries
        if (match := BIAS.fullmatch(key))
    }


def spelling(name: str) -> str:
    """What is common to every way of writing a key or a label."""
    return " ".join(as_key(name).replace("/", "_").split())


def called(acf: Acf, name: str) -> list[Bias]:
    """The bias with this key, or else all that have this label."""
    biases, wanted = biases_in(acf).values(), spelling(name)
    by_key = [bias for bias in biases if bias.name == wanted]
    return by_key or [bias for bias in biases if bias.label and spelling(bias.label) == wanted]


def names_of(acf: Acf) -> list[str]:
    """The biases' labels and keys, for suggestions."""
    biases = biases_in(acf).values()
    return [bias.label for bias in biases if bias.label] + [bias.name for bias in biases]


def no_such_bias(acf: Acf, name: str) -> ProgramError:
    hint = suggest(name, names_of(acf)) or "use a label, or a key such as MOD9_HVHC_V1"
    return ProgramError(f"no bias in {acf.name} is called {name[:80]!r}; {hint}")


def check_ranges(acf: Acf) -> None:
    """Refuses a voltage or a current limit that its module cannot give."""
    for key, bias in biases_in(acf).items():
        bank, volts = BANKS[bias.bank], acf.number(key)
        if not 1 <= bias.channel <= bank.channels:
            raise acf.refusal(key, f"{bias.bank} has channels 1 to {bank.channels}, not {key}")
        if not bank.low_v <= volts <= bank.high_v:
            span = f"{bank.low_v:g} to {bank.high_v:g} V"
            raise acf.refusal(key, f"{bias} is {volts:g} V, but its module gives {span}")
        limit = key.replace("_V", "_IL")
        if bank.most_ma and acf.text(limit) and not 0 <= acf.number(limit) <= bank.most_ma:
            raise acf.refusal(limit, f"{limit} must be from 0 to {bank.most_ma:g} mA")


def script_levels(acf: Acf) -> dict[str, set[float]]:
    """By key, the voltages to which the timing script's states move a bias while it runs."""
    biases, levels = biases_in(acf), defaultdict[str, set[float]](set)
    families = {bias.slot: bias.bank[:2] for bias in biases.values()}
    code = (line.partition("#")[0] for line in acf.listed("LINE").values())
    used = set(re.findall(r"\w+", " ".join(code).upper()))
    constants = acf.named("CONSTANT", strict=False)
    states = (f"STATE{n}" for n in range(acf.whole("STATES", 0, MAX_LINES, 0)))
    played = {state for state in states if acf.text(f"{state}/NAME").upper() in used}
    for key in acf.entries:
        match = re.fullmatch(r"(STATE\d+)/MOD(\d\d?)", key)
        if not match or match[1] not in played:
            continue
        fields = [field.strip().upper() for field in acf.text(key).split(",")]
        for channel, level in _commands(families.get(int(match[2]), ""), fields):
            volts = constants[level].value if level in constants else as_number(level)
            if (bias := f"MOD{match[2]}/{channel}") in biases and not math.isnan(volts):
                levels[bias].add(volts)
    return dict(levels)


def _commands(family: str, fields: list[str]) -> Iterator[tuple[str, str]]:
    """A state's fields for a bias module end with command, channel and volts. XV has two sets.

    An LV module's old form has its 16 digital fields alone, and so moves no bias.
    """
    if len(fields) != _STATE_FIELDS.get(family):
        return
    sets = {"XVP": fields[:3], "XVN": fields[3:]} if family == "XV" else {family: fields[-3:]}
    for bank, command in sets.items():
        if command[0] == "1" and re.fullmatch("[0-9]{1,2}", command[1]):
            channel = int(command[1])
            if family == "XV":
                yield f"{bank}_V{channel}", command[2]
            elif channel <= _LOW_CURRENT_CHANNELS:
                yield f"{bank}LC_V{channel}", command[2]
            else:
                yield f"{bank}HC_V{channel - _LOW_CURRENT_CHANNELS}", command[2]
