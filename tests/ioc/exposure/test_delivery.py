"""From records to the scripts of the router and the destinations."""

import pytest

from ioc.exposure import delivery
from ioc.exposure.routing import Routing, parse_destinations
from ioc.exposure.settings import Labels, SampleMode
from ioc.signals.refused import REFUSALS
from pixelserver.destinations.destination import Naming
from pixelserver.messages import unroll
from tests.support import plans

PLANNER = plans.infrared()


def routing(text, **options):
    return Routing(parse_destinations(text), Naming("night", "img", 7, "S1"), **options)


def verbs(script):
    return " ".join(command.verb for command in unroll(script))


def test_the_first_array_writes_the_file_and_joins_the_others_image():
    parts = [PLANNER.part(1, time_s=1), PLANNER.part(2, mode=SampleMode.RAMP, time_s=1, reads=2)]
    first, second = delivery.scripts(parts, routing("FF DHS"))
    images = "NEW EXTENSION" + " JOIN EXTENSION" * 3
    assert verbs(first.outputs["FF"]) == f"NUMBER PRIMARY PROGRAM PROGRAM {images} OUT CLOSE"
    cards = [card for command in first.outputs["DHS"] for card in command.cards]
    assert [value for keyword, value, _ in cards if keyword == "EXTVER"] == [1, 2, 2, 2]
    sent = [
        c.args for script in (first, second) for c in unroll(script.image) if c.verb == "SENDTO"
    ]
    assert sent == [("FF", "DHS", "QUICKLOOK"), ("PEER", "QUICKLOOK"), ("PEER",), ("PEER",)]
    assert list(second.outputs) == ["QUICKLOOK"]


@pytest.mark.parametrize(
    ("text", "auto_save", "ending", "essential"),
    [
        ("FF, FS h:1", True, "OUT", False),
        ("FF, FS h:1", False, "HOLD", True),
        ("FS h:1 DHS", True, "HOLD", False),
    ],
)
def test_a_socket_is_essential_when_no_file_is_written(text, auto_save, ending, essential):
    (script,) = delivery.scripts([PLANNER.part(time_s=1)], routing(text, auto_save=auto_save))
    assert script.outputs["FF"][-2].verb == ending
    assert script.outputs["FS"][0].args == ("h:1", essential)


def test_room_is_asked_for_in_each_folder_for_every_frame():
    assert routing("{fitsfile sub/x} DHS").folders == ["night/sub", "."]
    stream = PLANNER.plan(time_s=1, streaming=True, labels=Labels(images=1000))
    assert 0 < delivery.size_bytes([stream], routing("FF")) - 1000 * 64 * 64 * 4 < 1e6
    with pytest.raises(REFUSALS, match="a stream goes to FF and QUICKLOOK only"):
        delivery.check([stream], routing("FF DHS"))
