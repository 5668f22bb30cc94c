"""The destinations' verbs, by which a user builds up a file step by step."""

from collections.abc import Iterator
from functools import partial

from pixelserver import compat
from pixelserver.destinations.destination import Destination
from pixelserver.destinations.file import FitsFile
from pixelserver.destinations.quicklook import QuickLook
from pixelserver.destinations.worker import Action
from pixelserver.messages import Command, Report, Script, unroll


def actions(destination: Destination, script: Script) -> Iterator[Action]:
    return (partial(_execute, destination, command) for command in unroll(script))


def _execute(destination: Destination, command: Command) -> None:
    """Each row gives a verb, the types of its arguments, and the destinations that have it."""
    match command.verb, command.args, destination:
        case "OPEN", [str(where), *own], _:  # its `opening` may add arguments of its own
            destination.do_open(where, *own)
        case "CLOSE", [], _:
            destination.do_close()
        case "NEW", [], _:
            destination.do_new()
        case "CONVERT", [str(name)], _:
            destination.draft.conversion = name
        case "CONFIGURE", places, _:
            destination.do_configure(*map(int, places))
        case "DECODE", [], _:
            destination.do_decode()
        case "ITEM", [str(keyword), value, str(comment)], _:
            destination.do_item(keyword, value, comment)
        case "MAP", [], _:
            destination.do_map()
        case "OUT", [], _:
            destination.do_out()
        case "REPORT", [str(text)], _:
            destination.emit(Report(text))
        # The rest are the IOC's own, which must keep their place among a user's.
        case "DEFAULTS", [], _:
            destination.standard_cards = list(command.cards)
        case "NUMBER", [str(folder), str(stem), int(number), *form], FitsFile() as files:
            files.do_number(folder, stem, number, *map(str, form))
        case "RESAVE", [], FitsFile() as files:
            files.do_resave()
        case "DISCARD", [], FitsFile() as files:
            files.do_discard()
        case "SALVAGE", [str(folder)], FitsFile() as files:
            files.do_salvage(folder)
        case "SEGMENT", [int(segment)], QuickLook() as display:
            display.do_segment(segment)
        case _:
            compat.execute(destination, command)
