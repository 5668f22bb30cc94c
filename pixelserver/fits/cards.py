"""Header cards that are safe whatever text they were given."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from pixelserver.messages import Card, Value
from pixelserver.refusal import Refusal

_KEYWORD = re.compile(r"[A-Z0-9_-]{1,8}")
_STRUCTURAL = re.compile(
    r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|[PG]COUNT|GROUPS|END|B(SCALE|ZERO)|BLANK|BLOCKED"
    r"|CHECKSUM|DATASUM|CONTINUE|HIERARCH|LONGSTRN|EXT(NAME|VER|LEVEL)|THEAP|TFIELDS"
    r"|(T(TYPE|FORM|UNIT|BCOL|DIM|NULL|SCAL|ZERO|DISP)|P(TYPE|SCAL|ZERO))\d+"
)
_TEXT = re.compile(
    r"ORIGIN|AUTHOR|CREATOR|REFERENC|TELESCOP|INSTRUME|OBSERVER|OBJECT|BUNIT|RADESYS"
)
_NUMBER = re.compile(r"EQUINOX|EPOCH|MJD-.*|DATAM(IN|AX)|(CR(PIX|VAL|OTA)|CDELT)\d")
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
COMMENTARY = ("COMMENT", "HISTORY")


def is_structural(keyword: str) -> bool:
    """Whether the data decide this keyword, so that a user's value would damage the file."""
    return bool(_STRUCTURAL.fullmatch(keyword))


def checked(keyword: str, value: Value, comment: str = "") -> Card:
    """The card, or a Refusal that says why FITS cannot hold it."""
    keyword = keyword.upper()
    if not _KEYWORD.fullmatch(keyword):
        raise Refusal(f"{keyword[:20]!r} is not a FITS keyword: use up to 8 of A-Z 0-9 _ -")
    if isinstance(value, float) and not math.isfinite(value):
        raise Refusal(f"{keyword} cannot be {value}")
    if isinstance(value, int) and abs(value) >= 1 << 63:
        raise Refusal(f"{keyword} does not fit in 64 bits")
    if _NUMBER.fullmatch(keyword) and isinstance(value, str | bool):
        raise Refusal(f"{keyword} must be a number")
    if keyword.startswith("DATE") and not _DATE.fullmatch(str(value)):
        raise Refusal(f"{keyword} must be a date, as in 2026-01-31")
    is_text = _TEXT.fullmatch(keyword) or keyword in COMMENTARY
    return keyword, str(value) if is_text else value, comment


def printable(text: str) -> str:
    """ASCII: accents are dropped, control characters become spaces, and the rest become `?`."""
    plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = "".join(" " if c < " " or c == "\x7f" else c if c < "\x7f" else "?" for c in plain)
    # astropy takes a quote before a slash for the end of the value, and a last & for "continued".
    return re.sub(r"&(?= *$)", "+", re.sub(r"'(?=['& ]*/)", "`", text))


def merged(cards: Iterable[Card]) -> list[Card]:
    """A later card replaces an earlier one with its keyword, in its place."""
    by_key = {(c[0], n if c[0] in COMMENTARY else -1): c for n, c in enumerate(cards)}
    return list(by_key.values())


def iso(time_ns: int) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_ns // 1000)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%f")


def mjd(time_ns: Any) -> Any:
    """Of one time, or of an array of them."""
    return 40587 + time_ns / 86400e9


def observation_times(start_ns: int, end_ns: int, split_date: bool) -> list[Card]:
    """With `split_date`, as at Gemini, DATE-OBS has no time of day, and other cards give that."""
    date, time = iso(start_ns).split("T")
    cards: list[Card] = [
        ("DATE-OBS", date if split_date else iso(start_ns), "UTC at the start of the exposure"),
        ("TIMESYS", "UTC", "time scale of the board's clock"),
        ("UTSTART", time, "UTC at the start of the exposure"),
        ("UTEND", iso(end_ns).split("T")[1], "UTC at the end of the last scan"),
        ("ELAPSED", (end_ns - start_ns) / 1e9, "[s] from the start to the end of readout"),
    ]
    if split_date:
        cards += [
            (key, time, "UTC at the start") for key in ("UT", "TIME-OBS", "TIME_OBS", "TIME_GPS")
        ]
        return [*cards, ("DATE_OBS", date, "UTC date at the start")]
    return [*cards, ("MJD-OBS", mjd(start_ns), "[d] UTC at the start")]


def frame_times(exposure_ns: int, start_ns: int, end_ns: int) -> list[Card]:
    return [
        ("DATE-BEG", iso(exposure_ns), "board UTC: integration began"),
        ("SCANTIME", iso(start_ns), "board UTC: first scan began"),
        ("DATE-END", iso(end_ns), "board UTC: last scan ended"),
    ]
