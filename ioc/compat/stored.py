"""Configurations and saved settings of earlier releases, as this one would have them."""

import logging
from typing import Any

from ioc.exposure.observer import entries, parse_cards, settable
from ioc.signals.refused import REFUSALS
from pixelserver.messages import Card, Value

log = logging.getLogger(__name__)


def archons_detector(keys: dict[str, Any]) -> dict[str, Any]:
    """The second release called the generic detector `archon`."""
    return keys | {"kind": "generic"} if keys["kind"] == "archon" else keys


def configured_header(cards: list[Card]) -> dict[str, Value]:
    """The first release let in some cards that are now refused, and must still start."""
    kept = {}
    for card in cards:
        try:
            kept[card[0]] = settable(card)[1]
        except REFUSALS as error:
            log.warning("header: %s, so it is left out", error)
    return kept


def saved_settings(file: dict[str, Any]) -> dict[str, Any]:
    """Format 1 is format 2 without the keys that may be absent. Either may have refused cards."""
    settings = dict(file["settings"])
    for name, text in file["settings"].items():
        if name.endswith(":fits1:Header") and (kept := without_refused(str(text))) != text:
            log.warning("%s was saved as %r, and is restored as %r", name, text, kept)
            settings[name] = kept
    number = file.get("format")
    return file | {"settings": settings, "format": 2 if number == 1 else number}


def without_refused(text: str) -> str:
    """The entries that `parse_cards` takes, of a text that an earlier release took."""
    kept = []
    for entry in entries(text):
        try:
            parse_cards(entry)
        except REFUSALS:
            continue
        kept.append(entry)
    return text if kept == entries(text) else "; ".join(kept)
