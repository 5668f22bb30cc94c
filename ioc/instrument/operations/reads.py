"""An exposure's files of raw reads, of which each array that saves them has one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ioc.exposure.cards import Part
from ioc.exposure.outcome import Account
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS
from pixelserver.destinations.description import Reads
from pixelserver.link import messages as m
from pixelserver.messages import Card, Message


class ReadsFiles:
    """The reads are synced before the image names them, and published once they can name it."""

    def __init__(self, account: Account, folder: str, stem: str) -> None:
        self._account = account
        self._folder = folder
        self._stem = stem
        self.open: dict[Array, Reads] = {}

    def describe(self, array: Array, part: Part) -> Reads | None:
        """Its cards are only those that hold however the exposure ends."""
        if not part.record.plan.settings.save_reads:
            return None
        cards, image_cards = part.reads_cards()
        self.open[array] = Reads(
            folder=self._folder,
            stem=f"{self._stem}_{self._account.id}_{array.name}_reads",
            cards=tuple(cards),
            items=tuple(part.users_cards),
            image_cards=tuple(image_cards),
            program=part.record.conditions.program,
        )
        return self.open[array]

    def named_in(self, array: Array, part: Part) -> Part:
        name = f"{self.open[array].stem}.fits" if array in self.open else ""
        return part._replace(record=replace(part.record, reads_file=name))

    async def sync(self, parts: Mapping[Array, Part]) -> list[Array]:
        """Gives the arrays whose files lack some reads."""
        asked = [array for array in self.open if array in parts]
        return [a for a in asked if not await self._ask(a, m.SyncReads(self._account.id))]

    async def close(self, image_file: str, texts: Sequence[Card] = ()) -> None:
        """`texts` are the labels, if they have been corrected since the start."""
        cards = list(texts)
        if image_file:
            cards.append(("IMGFILE", PurePosixPath(image_file).name, "made of these reads"))
        while self.open:
            array, _ = self.open.popitem()
            await self._ask(array, m.CloseReads(self._account.id, tuple(cards)))

    async def _ask(self, array: Array, request: Message) -> bool:
        try:
            problem = str(array.path.link.expect(await array.path.ask(request), m.Done).value)
        except REFUSALS as error:
            problem = str(error)
        if problem:
            self._account.fail(f"{array.name}'s reads are not all saved: {problem}")
        return not problem
