"""The far end of a link, which may be of an earlier release."""

from dataclasses import dataclass, replace
from enum import Enum

from ioc.signals.refused import Refused
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.link.messages import COMMAND_SET, Announce, Done
from pixelserver.messages import Failure, Message

from . import layouts, set0, set2


class Feature(Enum):
    """What no adapter can give an earlier pixel server, in the words of a refusal."""

    ARCHON = 2, "to fetch from an Archon"
    BIAS = 2, "to hold a bias beside the dark"
    CALIBRATION_ERRORS = 2, "to use a calibration's VAR and DQ"
    LINEARITY = 2, "to correct non-linearity"
    MEASURED_TIMES = 2, "to take a scan's measured times"
    NOTES = 2, "to note each scan's cards"
    TEMPLATES = 2, "for another template"
    APPLY_TAPS = 3, "to pass on APPLYCDS"
    STORED_FRAME = 3, "to fetch a stored frame"
    PARCELS = 4, "to hold an exposure's images"
    READS = 4, "to save the reads"
    RECEIVERS = 4, "to send to several receivers"

    def __init__(self, since: int, purpose: str) -> None:
        self.since = since
        self.purpose = purpose


@dataclass(frozen=True)
class Peer:
    """Translates between the present messages and those of its command set."""

    command_set: int = COMMAND_SET

    def has(self, feature: Feature) -> bool:
        return self.command_set >= feature.since

    def require(self, feature: Feature) -> None:
        if not self.has(feature):
            raise Refused(f"this array's pixel server is too old {feature.purpose}")

    def outgoing(self, message: Message) -> Message:
        """The message as it would have it, lowered by one release at a time."""
        if self.command_set < 3:
            message = set2.lowered(message)
        if self.command_set < 2:
            message = set0.lowered(message)
        return message

    def answer_for(self, request: Message) -> Message | None:
        """The answer to give in its place, if it does not know the request and can do without."""
        if self.command_set < 4 and isinstance(request, Announce):
            return Done()
        name = type(request).__name__
        if self.command_set < 3 and name in set2.ANSWERS:
            return set2.ANSWERS[name]
        return set0.ANSWERS.get(name) if self.command_set < 2 else None

    def incoming(self, reply: Message, request: Message) -> Message:
        """Its reply to a request of ours, as this release would give it."""
        if self.command_set < 2:
            reply = set0.raised(reply, request)
        return layouts.raised(reply)

    def event(self, event: Message) -> Message:
        """Its news, as this release would give it. It names a destination only in the text."""
        match event:
            case Failure(text) if self.command_set < 4 and text.partition(": ")[0] in DESTINATIONS:
                return replace(event, destination=text.partition(": ")[0])
        return event
