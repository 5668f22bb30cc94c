"""The files that these tests read, and short ways to make others."""

import re
from collections import defaultdict

import pytest

from sequencer.archon import reader
from tests.support import SHARED, needs_shared
from tests.support.archon import PLAIN

STANDIN = PLAIN.read_text()
REAL = ("90prime", "boss_v8", "hispec_h2rg", "lvm_100khz", "lvm_2021_crlf", "osu4k_1amp")
EVERY = ("standin", *(pytest.param(name, marks=needs_shared) for name in REAL))


def text_of(name):
    return STANDIN if name == "standin" else (SHARED / "archon-files" / f"{name}.acf").read_text()


def sample(name="standin"):
    return reader.parse(text_of(name), f"{name}.acf", repeated="first")


def config(*lines):
    """The first of the lines is lab.acf:2."""
    return reader.parse("\n".join(["[CONFIG]", *lines]), "lab.acf")


def program(script, parameters=(), constants=(), **keys):
    """The bundled file's states with another script, whose first line is lab.ncf:2."""
    states = "".join(re.findall(r"(?m)^STATE.*\n", STANDIN))
    keys = {"PIXELCOUNT": 3, "LINECOUNT": 2} | keys
    lines = ["[TIMINGSCRIPT]", *script, "[PARAMETERS]", *parameters, "[CONSTANTS]", *constants]
    lines += ["[TAPLINES]", "AD1L, 1, 0", "[CONFIG]", *(f"{k}={v}" for k, v in keys.items())]
    return reader.parse("\n".join([*lines, states]), "lab.ncf")


def line_of(part, text):
    return text[: text.index(part)].count("\n") + 1


def as_ncf(text):
    """An ACF in the other layout, made without the reader. A repeated key keeps its first value."""
    sections = defaultdict(dict)
    for line in text.splitlines():
        if line.startswith("["):
            section = sections[line]
        elif "=" in line and not line.startswith((";", "#")):
            key, value = line.split("=", 1)
            value = value.removeprefix('"').removesuffix('"').replace('\\"', '"')
            section.setdefault(key.replace("\\", "/"), value)
    keys = sections["[CONFIG]"]

    def take(prefix):
        return {k.removeprefix(prefix): keys.pop(k) for k in list(keys) if k.startswith(prefix)}

    def pairs(values):
        return [f"{key}={value}" for key, value in values.items()]

    def bare(stem):
        return [keys.get(f"{stem}{n}", "") for n in range(int(keys.get(f"{stem}S", 0)))]

    lists = ["[TIMINGSCRIPT]", *bare("LINE"), "[PARAMETERS]", *bare("PARAMETER")]
    lists += ["[CONSTANTS]", *bare("CONSTANT"), "[TAPLINES]", *bare("TAPLINE")]
    for n in range(int(keys["STATES"])):
        lists += ["[STATE]", *sorted(pairs(take(f"STATE{n}/")))]
    for slot in range(1, 13):
        if f"MOD{slot}/VCPU_LINES" in keys:
            lists += [f"[VCPU{slot}]", *bare(f"MOD{slot}/VCPU_LINE")]
    numbered = re.compile(r"(LINE|PARAMETER|CONSTANT|TAPLINE|STATE|MOD\d+/VCPU_LINE)(S$|\d)")
    rest = pairs({key: value for key, value in keys.items() if not numbered.match(key)})
    system = pairs(sections["[SYSTEM]"])
    return "\n".join(["[SYSTEM]", *system, "[CONFIG]", *rest, *lists, "[END]", ""])
