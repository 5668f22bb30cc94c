"""From records to what the pixel servers are told."""

import pytest

from ioc.exposure import delivery
from ioc.exposure.routing import Routing, parse_destinations
from ioc.exposure.settings import Labels, SampleMode
from ioc.signals.refused import REFUSALS
from pixelserver.destinations.destination import Naming
from tests.support import plans

PLANNER = plans.infrared()


def routing(text, **options):
    return Routing(parse_destinations(text), Naming("night", "img", 7, "S1"), **options)


def test_the_first_array_writes_the_file_and_joins_the_others_image():
    parts = [PLANNER.part(1, time_s=1), PLANNER.part(2, mode=SampleMode.RAMP, time_s=1, reads=2)]
    (file,) = delivery.files(parts, routing("FF DHS"))
    assert [(image.source, image.index) for image in file.images] == [
        (0, 0),
        (2, 0),
        (2, 1),
        (2, 2),
    ]
    assert list(file.programs) == [1, 2]
    cards = [card for image in file.images for card in image.headers[0]]
    assert [value for keyword, value, _ in cards if keyword == "EXTVER"] == [1, 2, 2, 2]
    assert routing("FF DHS").opening("FF").args == ("night", "img", 7)


@pytest.mark.parametrize(
    ("text", "auto_save", "held", "essential"),
    [
        ("FF, FS h:1", True, False, False),
        ("FF, FS h:1", False, True, True),
        ("FS h:1 DHS", True, True, False),
    ],
)
def test_a_socket_is_essential_when_no_file_is_written(text, auto_save, held, essential):
    chosen = routing(text, auto_save=auto_save)
    assert chosen.writes_file != held
    assert chosen.opening("FS").args == ("h:1", essential)


def test_room_is_asked_for_in_each_folder_for_every_frame():
    assert routing("{fitsfile sub/x} DHS").folders == ["night/sub", "."]
    stream = PLANNER.plan(time_s=1, streaming=True, labels=Labels(images=1000))
    assert 0 < delivery.size_bytes([stream], routing("FF")) - 1000 * 64 * 64 * 4 < 1e6
    with pytest.raises(REFUSALS, match="a stream goes to FF and QUICKLOOK only"):
        delivery.check([stream], routing("FF DHS"))
