"""The trigger output, which usually drives the shutter. It is forced low for a dark."""

from sequencer.archon.acf import Acf

from .memory import Memory
from .setup import Setup, Trigger

KEYS = "TRIGOUTFORCE", "TRIGOUTLEVEL"
_SHUT = dict(zip(KEYS, "10", strict=True))


def _values(acf: Acf) -> dict[str, str]:
    return {key: acf.text(key) or "0" for key in KEYS}


class Shutter:
    def __init__(self, memory: Memory, file: Setup | None) -> None:
        self._memory = memory
        self._in_file = _values(file.acf if file else Acf("", {}))
        self._usual = self._in_file
        self._applied: dict[str, str] | None = None
        self._forcing = False

    def attach(self) -> Trigger:
        """Learns from the memory how the lab runs its shutter, and gives that.

        A shutter that is forced shut there, but not in the file, was left so by somebody's dark.
        """
        acf, self._applied = self._memory.acf, None
        if Trigger.of(acf) is not Trigger.SHUT:
            self._usual = _values(acf)
        elif not self._forcing:
            self._usual = self._in_file
        return Trigger.of(Acf("", {}).changed(self._usual, ""))

    async def force(self, shut: bool) -> None:
        """The first call always applies the keys, as the memory does not prove them applied."""
        wanted = _SHUT if shut else self._usual
        if wanted != self._applied:
            self._applied, self._forcing = None, True
            await self._memory.change(wanted, "TRIG", "APPLYSYSTEM")
            self._applied, self._forcing = wanted, shut
