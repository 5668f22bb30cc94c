"""The bias group: NICI's IDAC."""

from collections.abc import Mapping
from functools import partial

from ioc.config.schema import ArrayConfig
from ioc.signals.kinds import Real
from ioc.signals.signal import Alarm, Group, Setting, Signal

from . import messages as m
from .board_state import BoardState


class Biases:
    """A REB's bias voltages.

    `volts` are those asked for. DACs cannot be read, so a readback is what was accepted.
    """

    def __init__(self, group: Group, config: ArrayConfig, board: BoardState) -> None:
        self._config = config
        self._board = board
        self.volts = {name: bias.volts for name, bias in config.biases.items()}
        self.settings: dict[str, Setting[float]] = {}
        self.readbacks: dict[str, Signal[float]] = {}
        for name, bias in config.biases.items():
            doc = f"Bias {name}, kept below {bias.below}" if bias.below else f"Bias {name}"
            self.settings[name], self.readbacks[name] = group.request(
                name,
                Real(bias.low, bias.high, "V"),
                bias.volts,
                doc,
                apply=partial(self._set_one, name),
                engineering=bias.engineering,
            )
            self.readbacks[name].alarm = Alarm.INVALID
        board.keep(m.Biases(self.volts), partial(self._show_held, self.volts))

    @property
    def held(self) -> dict[str, float]:
        return {name: readback.value for name, readback in self.readbacks.items()}

    async def _set_one(self, name: str, volts: float) -> None:
        await self.change({name: volts})

    async def change(self, changes: Mapping[str, float]) -> None:
        """All or nothing, so that two voltages tied by a rule can move together."""
        volts = {**self.volts, **changes}
        self._config.check_volts(volts)
        self._ask(volts)

        def undo() -> None:
            if self.volts is volts:
                self._ask(self.held)

        await self._board.tell(m.Biases(volts), partial(self._show_held, volts), undo)

    def _ask(self, volts: dict[str, float]) -> None:
        self.volts = volts
        for name, setting in self.settings.items():
            setting.set(volts[name])

    def _show_held(self, volts: Mapping[str, float]) -> None:
        for name, readback in self.readbacks.items():
            readback.set(volts[name])
