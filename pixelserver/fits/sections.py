"""Cards that name a part of an image, as in `[11:522,1:2002]`."""

import re

from pixelserver.arrays import Pixels
from pixelserver.messages import Card

_KEYWORD = re.compile(r"(DATA|BIAS|TRIM|DET|CCD|AMP|TAP|ORIG|PRE|OVER)SEC\d*|(DET|CCD)SIZE|CCDSUM")
_ANY_SECTION = re.compile(r"\[[-\d*: ]*[:*][-\d*: ]*,[-\d*: ]*[:*][-\d*: ]*\]")
_RANGE = re.compile(r"(\d{1,9}):(\d{1,9})|-?\*")


def is_section(card: Card) -> bool:
    """By its keyword, or by its value, since each observatory has keywords of its own."""
    if card[0] in ("COMMENT", "HISTORY"):
        return False
    return bool(_KEYWORD.fullmatch(card[0]) or _ANY_SECTION.fullmatch(str(card[1])))


def overruns(card: Card, shape: tuple[int, ...]) -> bool:
    """Whether it names pixels of this very image that the image does not have."""
    if card[0] not in ("DATASEC", "BIASSEC", "TRIMSEC") or len(shape) != 2:
        return False
    ranges = (_RANGE.fullmatch(part) for part in re.sub(r"[][ ]", "", str(card[1])).split(","))
    ends = (max(map(int, match.groups())) if match and match[1] else 0 for match in ranges)
    return any(end > size for end, size in zip(ends, shape[::-1], strict=False))


def cut(data: Pixels, section: str) -> Pixels:
    """Those pixels, in the image's own order. Text that is no section cuts nothing off."""
    ranges = [_RANGE.fullmatch(part) for part in re.sub(r"[][ ]", "", section).split(",")]
    if len(ranges) != 2 or not (ranges[0] and ranges[1]):
        return data
    return data[_slice(ranges[1]), _slice(ranges[0])]


def _slice(match: re.Match[str]) -> slice:
    if not match[1]:
        return slice(None)
    first, last = sorted(map(int, match.groups()))
    return slice(max(0, first - 1), last)
