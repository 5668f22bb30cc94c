"""Sends one array's images to the pixel server that writes a joint file."""

from collections.abc import Sequence

import zmq

from pixelserver.messages import Frame, Message
from pixelserver.refusal import Refusal

from . import messages as m
from . import names, wire
from .security import Keys, connect

_CONNECT_S = 2


def forward(
    context: "zmq.Context[zmq.Socket[bytes]]",
    keys: Keys | None,
    request: m.Forward,
    frames: Sequence[Frame],
    timeout_s: float,
) -> m.Done:
    """It blocks until the writer has taken each one, and raises Refusal."""
    with context.socket(zmq.DEALER) as link:
        link.immediate = True  # so that a send fails if there is no connection
        link.sndtimeo = _CONNECT_S * 1000
        link.rcvtimeo = round(timeout_s * 1000)
        connect(link, names.resolve(request.writer), keys)
        for index, frame in enumerate(frames):
            part = m.Part(
                **vars(frame), exposure=request.exposure, source=request.source, index=index
            )
            try:
                link.send_multipart(wire.encode(part, 1), copy=False)
                answer: Message = wire.decode(link.recv_multipart())[0]
            except zmq.Again:
                raise Refusal(f"the pixel server at {request.writer} does not answer") from None
            if isinstance(answer, m.Refused):
                raise Refusal(answer.text)
    return m.Done()
