"""The bias channels of a stand-in's modules, and what a configuration asks of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from sequencer.archon.acf import Acf
from sequencer.archon.biases import BANKS, biases_in, check_ranges


class Channel(NamedTuple):
    """What a bias gives once it is on, and the step of a power-up in which it comes on."""

    volts: float
    order: float


def channels(acf: Acf, modules: Mapping[int, int]) -> dict[str, Channel]:
    """Every channel of every fitted module, by key. One that is unset or disabled gives 0 V."""
    keys = (
        f"MOD{slot}/{name}_V{number}"
        for slot, kind in modules.items()
        for name, bank in BANKS.items()
        if kind in bank.types
        for number in range(1, bank.channels + 1)
    )
    enabled = {key: bias.volts for key, bias in biases_in(acf).items() if bias.enabled}
    return {key: Channel(enabled.get(key, 0.0), _order(acf, key)) for key in keys}


def check_fitted(acf: Acf, modules: Mapping[int, int]) -> None:
    """Refuses what a fitted module cannot do. Files keep stale keys for others, which pass."""
    stale = {
        key
        for key, bias in biases_in(acf).items()
        if modules.get(bias.slot) not in BANKS[bias.bank].types
    }
    check_ranges(replace(acf, entries={k: v for k, v in acf.entries.items() if k not in stale}))
    for key in channels(acf, modules):
        order = key.replace("_V", "_ORDER")
        if acf.text(order) and acf.number(order) < 0:
            raise acf.refusal(order, f"{order} must be 0 or more")


def _order(acf: Acf, key: str) -> float:
    order = key.replace("_V", "_ORDER")
    return acf.number(order) if acf.text(order) else 0
