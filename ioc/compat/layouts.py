"""The headers of calibration files that earlier releases wrote."""

from dataclasses import replace

from ioc.exposure.calibration import coadd_count, exptime_is_one_coadds
from pixelserver.link.messages import Calibrated
from pixelserver.messages import Message, Value


def raised(reply: Message) -> Message:
    if isinstance(reply, Calibrated):
        return replace(reply, headers={beam: upgraded(h) for beam, h in reply.headers.items()})
    return reply


def upgraded(header: dict[str, Value]) -> dict[str, Value]:
    """In layouts 1 and 2, EXPTIME is the total even for an instrument that times one coadd."""
    seconds = header.get("EXPTIME")
    ours = str(header.get("CREATOR")).startswith("arrayioc")
    earlier = ours and header.get("LAYOUT", 1) in (1, 2)
    if earlier and exptime_is_one_coadds(header) and isinstance(seconds, int | float):
        return header | {"EXPTIME": seconds / coadd_count(header)}
    return header
