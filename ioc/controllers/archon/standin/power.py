"""A stand-in's detector power, which comes up and goes down in steps."""

from collections.abc import Callable, Mapping

from .biases import Channel

NOT_CONFIGURED, OFF, PARTLY_ON, ON = 1, 2, 3, 4
_FAILS_AT = 0.5


class Power:
    """The power sequence. `state` is the number that STATUS gives as POWER.

    `_progress` runs from 0 (off) to 1 (on), or back, until it reaches `_goal`.
    """

    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log
        self.state = NOT_CONFIGURED
        self._progress = 0.0
        self._goal: float | None = None
        self._then_s = 0.0

    def jump_to(self, state: int) -> None:
        """Takes a state at once, and stays in it."""
        self.state = state
        self._progress = {ON: 1.0, PARTLY_ON: _FAILS_AT}.get(state, 0.0)
        self._goal = None

    def switch(self, on: bool) -> None:
        """Starts from wherever the sequence has got to."""
        if self.state != (ON if on else OFF):
            self.state = PARTLY_ON
            self._goal = 1.0 if on else 0.0

    def advance(self, now_s: float, duration_s: float, fault: str) -> None:
        """A whole sequence takes `duration_s`. With a `fault`, a power-up turns back half way."""
        travel = (now_s - self._then_s) / duration_s if duration_s else float("inf")
        self._then_s = now_s
        if self._goal == 1 and fault and self._progress + travel >= _FAILS_AT:
            turn = max(self._progress, _FAILS_AT)
            travel -= turn - self._progress
            self._progress = turn
            self._goal = 0.0
            self._log(f"power on failed: {fault}")
        if self._goal is None:
            return
        if travel >= abs(self._goal - self._progress):
            self.jump_to(ON if self._goal else OFF)
        else:
            self._progress += travel if self._goal else -travel

    def readings(self, channels: Mapping[str, Channel]) -> dict[str, float]:
        """Each bias's present voltage.

        The sequence is cut into equal parts. In the first, all biases are at 0 V, and each later
        one brings up those of the next ORDER.
        """
        orders = sorted({channel.order for channel in channels.values()})
        up = orders[: int(self._progress * (len(orders) + 1))]
        return {key: each.volts if each.order in up else 0.0 for key, each in channels.items()}
