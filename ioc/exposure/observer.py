"""The cards that an observer types."""

import re

from ioc.signals.refused import Refused
from pixelserver.fits import cards
from pixelserver.fits.times import STAMPED
from pixelserver.messages import Card, Value

_QUOTED = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_ENTRY = re.compile(rf"[^;\n=]*(?:=[ \t]*(?:{_QUOTED})?[^;\n]*)?")
_CARD = re.compile(r"([^\s=]+)\s*=\s*(.*)")
_COMMENTARY = re.compile(r"(COMMENT|HISTORY)(?:\s*=|\s)\s*(.*)", re.I)
# A slash starts the comment after a quote or a number, or beside a space: so not in 50/50 or H/K.
_VALUE = re.compile(
    rf"({_QUOTED})\s*(?:/(.*))?|({_NUMBER})/(?![0-9])(.*)|(.*?)(?:(?:\s+/|/\s|^/$)(.*))?"
)


def parse_cards(text: str) -> list[Card]:
    """`KEY = value / comment`, separated by semicolons or newlines."""
    return [settable(_card(entry)) for entry in entries(text)]


def settable(card: Card) -> Card:
    """Refuses a card that a user may not give."""
    if cards.is_structural(card[0]):
        raise Refused(f"{card[0]} follows from the data, and cannot be set")
    if card[0] in STAMPED:
        raise Refused(f"{card[0]} comes from the board's clock, and cannot be set")
    return cards.typed(*card)


def entries(text: str) -> list[str]:
    return [entry.strip() for entry in _ENTRY.findall(text) if entry.strip()]


def _card(entry: str) -> Card:
    if match := _COMMENTARY.fullmatch(entry):
        quoted = re.fullmatch(_QUOTED, match[2])
        return match[1].upper(), _unquoted(match[2]) if quoted else match[2], ""
    if not (match := _CARD.fullmatch(entry)):
        raise Refused(f"expected `KEY = value / comment`, not {entry[:60]!r}")
    keyword, parts = match[1].upper(), _VALUE.fullmatch(match[2])
    assert parts
    word, comment = next(parts.group(n, n + 1) for n in (1, 3, 5) if parts[n] is not None)
    value: Value = word
    if parts[1] is not None:
        value = _unquoted(word)
    elif not (cards.is_text(keyword) or cards.is_label(keyword, word)):
        value = _typed(word)
    return keyword, value, (comment or "").strip()


def _unquoted(text: str) -> str:
    return text[1:-1].replace("''", "'") if text[0] == "'" else text[1:-1]


def _typed(text: str) -> Value:
    """A whole number too long for FITS stays text, so that it keeps its digits."""
    if re.fullmatch(r"[-+]?[0-9]+", text):
        return int(text) if len(text) < 100 and abs(int(text)) < 1 << 63 else text
    if re.fullmatch(_NUMBER, text):
        return float(text.upper().replace("D", "E"))
    return text == "T" if text in ("T", "F") else text
