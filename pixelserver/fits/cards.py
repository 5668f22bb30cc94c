"""Header cards that are safe whatever text they were given."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

from pixelserver.messages import Card, Value
from pixelserver.refusal import Refusal

from . import wcs
from .sections import is_section

_KEYWORD = re.compile(r"[A-Z0-9_-]{1,8}")
_STRUCTURAL = re.compile(
    r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|[PG]COUNT|GROUPS|END|B(SCALE|ZERO)|BLANK|BLOCKED"
    r"|CHECKSUM|DATASUM|CONTINUE|HIERARCH|LONGSTRN|EXT(NAME|VER|LEVEL)|THEAP|TFIELDS"
    r"|(T(TYPE|FORM|UNIT|BCOL|DIM|NULL|SCAL|ZERO|DISP)|P(TYPE|SCAL|ZERO))\d+"
)
_TEXT = re.compile(
    r"ORIGIN|AUTHOR|CREATOR|REFERENC|TELESCOP|INSTRUME|OBSERVER|OBJECT|BUNIT"
    r"|COMMENT|HISTORY|TITLE|DATALAB|DAYOBS|FILTER(_.)?"
)
_NUMBER = re.compile(r"EQUINOX|EPOCH|MJD-.*|DATAM(IN|AX)|(CR(PIX|VAL|OTA)|CDELT)\d")
_VERSION = re.compile(r".*VERS.*|(.*[^O])?VER|.*REV|FIRMWARE|RELEASE|.*SERIAL.*")
_QUANTITY = re.compile(
    r"(EXP|DARK|SHUT|FRM|R)TIME|GAIN|RDNOISE1?|SATLEVEL|SATLEVL1|N?COADDS|CO_ADDS|SEQNUM|LAYOUT"
    r"|(ITIME|NDR)(_.)?|(NCOADD|BIAS)_."
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
COMMENTARY = ("COMMENT", "HISTORY")


def is_structural(keyword: str) -> bool:
    """Whether the data decide this keyword, so that a user's value would damage the file."""
    return bool(_STRUCTURAL.fullmatch(keyword))


def is_text(keyword: str) -> bool:
    return bool(_TEXT.fullmatch(keyword)) or wcs.is_text(keyword)


def is_label(keyword: str, word: str) -> bool:
    """Whether a word that looks like a number would lose its meaning as one, as 0123 would."""
    if needs_a_number(keyword):
        return False
    padded = re.fullmatch(r"0[0-9]+([eE][0-9]+)?", word)
    a_hash = len(word) >= 7 and re.fullmatch(r"[0-9]+e[0-9]+", word)
    shortest = re.fullmatch(r"[^-+.0-9].*|-?[0-9]+(\.([0-9]*[1-9]|0))?", word)
    a_version = _VERSION.fullmatch(keyword) and not shortest
    return bool(padded or a_hash or a_version)


def needs_a_number(keyword: str) -> bool:
    return bool(_NUMBER.fullmatch(keyword) or _QUANTITY.fullmatch(keyword)) or wcs.is_number(
        keyword
    )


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
    return keyword, str(value) if is_text(keyword) else value, comment


def typed(keyword: str, value: Value, comment: str = "") -> Card:
    """As `checked`, but what pipelines read as a number or a date must also be one."""
    if needs_a_number(keyword.upper()) and isinstance(value, str | bool):
        raise Refusal(f"{keyword.upper()} must be a number, not {value!r:.40}")
    card = checked(keyword, value, comment)
    if card[0].startswith("DATE") and not _in_the_calendar(str(value)):
        raise Refusal(f"{card[0]} cannot be {value}: there is no such date or time")
    return card


def _in_the_calendar(date: str) -> bool:
    try:
        datetime.fromisoformat(date.replace("23:59:60", "23:59:59"))  # a leap second
    except ValueError:
        return False
    return True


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


def agreed(headers: Iterable[Iterable[Card]]) -> list[Card]:
    """The cards that all these headers have, with one value."""
    first, *others = map(merged, headers)
    values = [{card[:2] for card in header} for header in others]
    return [card for card in first if all(card[:2] in header for header in values)]


def overridden(
    header: list[Card], cards: list[Card], axes: int = 2, warn: wcs.Warn = lambda _: None
) -> list[Card]:
    """An extension takes a user's value for each card that it has, and for what places its pixels.

    With one axis, they are in the order read, which no section or coordinates describe.
    """
    own = {keyword for keyword, _, _ in header} - {*COMMENTARY}
    taken = [c for c in wcs.without(cards) if c[0] in own or (axes > 1 and is_section(c))]
    return wcs.replaced(header + taken, cards, axes, warn) if axes > 1 else header + taken


def with_axes(cards: list[Card], image: list[Card]) -> list[Card]:
    """A user's cards for a primary header, with each WCS as it went into this image, if it did."""
    primary, placed = wcs.without(cards), wcs.by_letter(image)
    for letter, given in wcs.by_letter(cards).items():
        if not wcs.has_axes(given):
            primary += given
        elif any(card[0] == f"WCSAXES{letter}" for card in image):
            primary += placed[letter]
    return primary
