"""An Archon's configuration memory: reading it, changing some lines, and loading an ACF."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import suppress

from ioc.signals.refused import Refused
from sequencer.archon.acf import MAX_LINES, Acf, as_key, from_memory, same_value

from .wire import Wire


class Memory:
    """A copy of the memory, as `acf`. What it holds need not be what has been applied."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._changing = asyncio.Lock()
        self.modules: dict[int, int] = {}
        self._hold([])

    def _hold(self, lines: list[str]) -> None:
        self._lines = lines
        self.acf = from_memory(lines, self.modules)

    async def read(self) -> bool:
        """Gives whether it has changed."""
        commands = (f"RCONFIG{number:04X}" for number in range(MAX_LINES))
        async with self._changing:
            before = self._lines
            replies = await self._wire.ask(commands, until_empty=True, again=True)
            self._hold([line for line in replies if line])
            return self._lines != before

    async def change(self, values: Mapping[str, str], prefix: str, apply: str) -> None:
        """`apply` puts all keys with that prefix into effect. If it fails, so do the old lines.

        It is carried through even if its caller is cancelled, so that the copy stays true.
        """
        change = asyncio.ensure_future(self._change(values, prefix, apply))
        change.add_done_callback(lambda _: change.cancelled() or change.exception())
        await asyncio.shield(change)

    async def _change(self, values: Mapping[str, str], prefix: str, apply: str) -> None:
        async with self._changing:
            old = self._lines
            numbers = {as_key(line.partition("=")[0]): n for n, line in enumerate(old)}
            await self._confirm([n for key, n in numbers.items() if key.startswith(prefix)])
            new = list(old)
            for key, value in values.items():
                if not same_value(self.acf.text(key) or "0", value):  # an absent key is 0
                    number = numbers.get(key, len(new))
                    new[number : number + 1] = [f"{key}={value}"]
            changed = [n for n in range(len(new)) if new[n : n + 1] != old[n : n + 1]]

            async def write(lines: list[str]) -> None:
                writes = (f"WCONFIG{n:04X}{''.join(lines[n : n + 1])}" for n in changed)
                await self._wire.ask([*writes, apply], again=True)

            try:
                await write(new)
            except Refused:
                with suppress(Refused):
                    await write(old)
                raise
            self._hold(new)

    async def _confirm(self, numbers: list[int]) -> None:
        """Some backplanes take several clients, and another may have written since we read."""
        replies = await self._wire.ask((f"RCONFIG{n:04X}" for n in numbers), again=True)
        if list(replies) != [self._lines[n] for n in numbers]:
            raise Refused(
                "another program has changed the Archon's memory: put archon1:Connect No, then Yes"
            )

    async def load(self, acf: Acf) -> None:
        """It leaves the detector's power off."""
        writes = (f"WCONFIG{number:04X}{line}" for number, line in enumerate(acf.lines()))
        self._hold([])
        await self._wire.ask(["POLLOFF"])
        try:
            await self._wire.ask(["CLEARCONFIG", *writes])
        finally:
            if self._wire.up:
                await self._wire.ask(["POLLON"])
        await self._wire.ask(["APPLYALL"])
        self._hold(acf.lines())

    def differences(self, acf: Acf, ignored: Collection[str]) -> list[str]:
        """The keys whose values differ from a file's."""
        keys = (key for key in {**acf.entries, **self.acf.entries} if key not in ignored)
        return [key for key in keys if not same_value(self.acf.text(key), acf.text(key))]
