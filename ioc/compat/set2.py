"""Messages for a peer of command set 2, which is the second release's."""

from dataclasses import replace

from pixelserver.archon.messages import ArchonFetch
from pixelserver.link import messages as m
from pixelserver.messages import Command, Message, do

from .scripts import rewritten

ANSWERS = {"Stepped": m.Done(0)}
"""For each request that it does not know, by its name on the wire."""
_MAPS = "linearity"  # it holds one set of them, under this name


def lowered(message: Message) -> Message:
    match message:
        case m.Joined():
            return replace(message, timer_ns=None)
        case ArchonFetch():
            return replace(message, dark_ns=None, timer_ns=None)
        case m.LoadCalibration():
            return replace(message, name=_MAPS)
        case m.Submit():
            return replace(message, image=rewritten(message.image, _command))
    return message


def _command(command: Command) -> Command | None:
    match command.verb, command.args:
        case "MAPS", _:
            return do("CURVE")
        case "FORGET", (kind, *serials):  # it spares all from one serial on
            return None if kind == _MAPS else do("FORGET", kind, serials[-1])
    return command
