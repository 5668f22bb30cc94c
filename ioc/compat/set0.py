"""Messages for a peer of the first release, from those of command set 2."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ioc.exposure.calibration import stored_as
from pixelserver.link import messages as m
from pixelserver.messages import Command, Message, do

from .scripts import rewritten

ANSWERS = {
    "Describe": m.Done(),
    "Leftovers": m.Done(""),
    "MakeFolder": m.Done(),
    "Notes": m.Done(),
    "Stream": m.Done(),
}
"""For each request that it does not know, by its name on the wire."""


def lowered(message: Message) -> Message:
    match message:
        case m.Geometry(places=np.ndarray() as places, averaging=(times, words)):
            # It averages the words that go to one place, as it decodes.
            return m.Geometry(message.slot, places.reshape(-1, words).repeat(times, 0).ravel())
        case m.ReadCalibration():
            name = stored_as(message.name.split()[0], 0, "A")
            return m.LoadCalibration(name, message.path, message.shape, message.array)
        case m.Submit():
            return replace(message, image=rewritten(message.image, _command))
    return _without_later_fields(message)


def _without_later_fields(message: Any) -> Message:
    later = (field.name for field in fields(message) if field.kw_only)
    bare: Message = replace(message, **dict.fromkeys(later))
    return bare


def raised(reply: Message, request: Message) -> Message:
    """It says nothing of a calibration file, which is therefore taken to suit any image."""
    if isinstance(request, m.ReadCalibration) and isinstance(reply, m.Done):
        return m.Calibrated({"A": {}}, errors=False, filled=np.ones(request.shape[-2:], np.uint8))
    return reply


def _command(command: Command) -> Command | None:
    """It cannot forget a calibration, so each has the serial 0, and takes the last one's place."""
    match command.verb, command.args:
        case "CURVE" | "FORGET", _:
            return None
        case "RAMP", (gain, noise, saturation, _):
            return do("RAMP", gain, noise, saturation)
        case "KEEP" | "FETCH", (str(name),):
            kind, _, beam, extension = name.split()
            return do(command.verb, stored_as(kind, 0, beam, extension))
    return command
