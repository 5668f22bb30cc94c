"""Which modules a configuration is for. Types are numbered as in the reply to SYSTEM."""

import re
from collections.abc import Mapping

from .acf import Acf
from .biases import BANKS, biases_in

SLOTS = 12
DRIVER, AD, HS, LVDS, HEATER_X, DRIVER_X, ADM = 1, 2, 7, 10, 11, 16, 17
HEATERS = (5, HEATER_X)
_FIRST_VIDEO_SLOT = 5
# The earliest pattern that one of a slot's keys matches gives its type.
_BY_KEY = {
    **{f"{name}_": bank.types[0] for name, bank in BANKS.items()},
    "HEATER|SENSOR": HEATER_X,
    "LVDS_": LVDS,
    "HS_|MAG_|OFS_": HS,
    "(FASTSLEWRATE|SLOWSLEWRATE|ENABLE|LABEL|SOURCE)(9|1[0-2])$": DRIVER_X,
    r"(FASTSLEWRATE|SLOWSLEWRATE|ENABLE|LABEL|SOURCE)\d$": DRIVER,
    "CLAMP|PREAMPGAIN": AD,
}
_BY_STATE_FIELDS = {24: DRIVER, 36: DRIVER_X, 40: LVDS, 32: HS, 16: HEATER_X, 2: AD}
_BY_STATE_FIELDS |= {
    19: BANKS["LVLC"].types[0],
    3: BANKS["HVLC"].types[0],
    6: BANKS["XVP"].types[0],
}


def modules_for(acf: Acf) -> dict[int, int]:
    """The type in each slot: from [SYSTEM], or else from the keys, the taps and the states."""
    if any(acf.modules.values()):
        return dict(acf.modules)
    found = _by_states(acf) | _by_keys(acf) | _by_taps(acf)
    return {slot: found[slot] for slot in sorted(found) if 1 <= slot <= SLOTS}


def mismatches(acf: Acf, present: Mapping[int, int]) -> list[str]:
    """What is wrong with each slot that lacks the module which the configuration needs.

    Files keep stale keys for slots that are now empty, so [SYSTEM] outranks the keys.
    """
    wanted: dict[int, tuple[int, ...]] = {}
    for bias in biases_in(acf).values():
        if bias.volts and not (any(acf.modules.values()) and bias.slot in acf.modules):
            wanted[bias.slot] = BANKS[bias.bank].types
    wanted |= {slot: (kind,) for slot, kind in acf.modules.items() if kind}
    return [
        f"slot {slot} has type {present.get(slot, 0)}, not {' or '.join(map(str, sorted(kinds)))}"
        for slot, kinds in sorted(wanted.items())
        if present.get(slot, 0) not in kinds
    ]


def _by_keys(acf: Acf) -> dict[int, int]:
    found: dict[int, int] = {}
    for pattern, kind in _BY_KEY.items():
        for key in acf.entries:
            if match := re.match(rf"MOD(\d\d?)/(?:{pattern})", key):
                found.setdefault(int(match[1]), kind)
    return found


def _by_taps(acf: Acf) -> dict[int, int]:
    """An AD module has 4 channels and an ADM 18, counted on from slot 5."""
    found = {}
    for tap in acf.listed("TAPLINE").values():
        if match := re.match(r"A([DM])(\d\d?)", tap.upper()):
            kind, channels = (AD, 4) if match[1] == "D" else (ADM, 18)
            found[_FIRST_VIDEO_SLOT + (int(match[2]) - 1) // channels] = kind
    return found


def _by_states(acf: Acf) -> dict[int, int]:
    found = {}
    for key in acf.entries:
        match = re.fullmatch(r"STATE\d+/MOD(\d\d?)", key)
        if match and (kind := _BY_STATE_FIELDS.get(acf.text(key).count(",") + 1)):
            found[int(match[1])] = kind
    return found
