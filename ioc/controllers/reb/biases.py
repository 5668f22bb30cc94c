"""The bias group: NICI's IDAC."""

from collections.abc import Mapping
from functools import partial

from ioc.config.schema import ArrayConfig
from ioc.signals.kinds import Real
from ioc.signals.signal import Group, Setting

from . import messages as m
from .board_state import BoardState


class Biases:
    """DACs cannot be read back, so a readback shows what was last set."""

    def __init__(self, group: Group, config: ArrayConfig, board: BoardState) -> None:
        self._config, self._board = config, board
        self.volts = {name: bias.volts for name, bias in config.biases.items()}
        self.settings: dict[str, Setting[float]] = {}
        for name, bias in config.biases.items():
            doc = f"Bias {name}, kept below {bias.below}" if bias.below else f"Bias {name}"
            kind, apply = Real(bias.low, bias.high, "V"), partial(self._set_one, name)
            self.settings[name] = group.setting(
                name, kind, bias.volts, doc, apply, engineering=bias.engineering
            )
        self.readbacks = {name: group.signals[f"{s.name}_RBV"] for name, s in self.settings.items()}
        board.keep(m.Biases(self.volts))

    async def _set_one(self, name: str, volts: float) -> None:
        await self.change({name: volts})

    async def change(self, changes: Mapping[str, float]) -> None:
        """All or nothing, so that two voltages tied by a rule can move together."""
        volts = {**self.volts, **changes}
        self._config.check_volts(volts)
        self.volts = volts
        for name in changes:
            self.settings[name].set(volts[name])
        await self._board.tell(m.Biases(volts))
