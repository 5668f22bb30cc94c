"""The cards that an observer types."""

import re

from ioc.signals.refused import Refused
from pixelserver.fits import cards
from pixelserver.messages import Card, Value

_CARD = re.compile(
    r"""\s*([^\s=]+)\s*=\s*(?:'((?:[^']|'')*)'|"([^"]*)"|(.*?))(?:\s+/\s*(.*?))?\s*"""
)
_ENTRY = re.compile(r"""(?:=\s*'[^'\n]*'|=\s*"[^"\n]*"|[^;\n])+""")


def parse_cards(text: str) -> list[Card]:
    """`KEY = value / comment`, separated by semicolons or newlines."""
    parsed = []
    for entry in filter(str.strip, _ENTRY.findall(text)):
        match = _CARD.fullmatch(entry)
        if not match:
            raise Refused(f"expected `KEY = value / comment`, not {entry.strip()[:60]!r}")
        keyword, single, double, bare, comment = match.groups()
        value = _typed(bare) if bare is not None else double or (single or "").replace("''", "'")
        card = cards.checked(keyword, value, comment or "")
        if cards.is_structural(card[0]):
            raise Refused(f"{card[0]} follows from the data, and cannot be set")
        parsed.append(card)
    return parsed


def _typed(text: str) -> Value:
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text == "T" if text in ("T", "F") else text
