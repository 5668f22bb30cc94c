"""A message on the wire: a JSON header, then one raw frame for each array."""

import dataclasses
import json
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pixelserver.messages import TYPES, Message
from pixelserver.refusal import Refusal
from pixelserver.stages.stage import Stage

VERSION = 1
MAX_FRAME_BYTES = 400_000_000

_DTYPES = {"|u1", *(order + kind for order in "<>" for kind in ("u2", "u4", "i4", "f4", "f8"))}


class WireError(Refusal):
    """The bytes are not a message of this version."""


def _nested(message: Message) -> dict[str, Any]:
    """A stage says which it is, as its fields might fit several."""
    if isinstance(message, Stage):
        return {"stage": type(message).__name__, **vars(message)}
    return _sent_fields(message)


def _sent_fields(message: Message) -> dict[str, Any]:
    later = _later_fields(type(message).__name__)
    return {k: v for k, v in vars(message).items() if v is not None or k not in later}


_JSON = json.JSONEncoder(default=_nested, check_circular=False)


@cache
def _adapter(name: str) -> TypeAdapter[Message]:
    return TypeAdapter(TYPES[name])


@cache
def _later_fields(name: str) -> set[str]:
    kind: Any = TYPES[name]
    return {field.name for field in dataclasses.fields(kind) if field.kw_only}


def encode(message: Message, request: int = 0) -> list[Any]:
    """`request` pairs a reply with its request; 0 means that no reply is wanted."""
    fields = _sent_fields(message)
    arrays = {k: np.ascontiguousarray(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
    header = {
        "version": VERSION,
        "type": type(message).__name__,
        "id": request,
        "fields": {key: value for key, value in fields.items() if key not in arrays},
        "arrays": [(key, array.dtype.str, array.shape) for key, array in arrays.items()],
    }
    return [_JSON.encode(header).encode(), *arrays.values()]


def decode(frames: Sequence[Any]) -> tuple[Message, int]:
    """The message and its id. The arrays share the frames' memory."""
    try:
        header = json.loads(bytes(frames[0]))
        if header["version"] != VERSION:
            raise ValueError(f"its version is {header['version']}, and ours is {VERSION}")
        fields = dict(header["fields"])
        for (key, dtype, shape), frame in zip(header["arrays"], frames[1:], strict=True):
            if dtype not in _DTYPES:
                raise ValueError(f"{dtype} is not a pixel type")
            fields[key] = np.frombuffer(frame, dtype).reshape(shape)
        return _adapter(header["type"]).validate_python(fields), int(header["id"])
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise WireError(f"bad link message: {error!r:.300}") from None
