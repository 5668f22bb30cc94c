"""A user's world coordinates, which replace ours as a whole.

Each card of a WCS changes what the others mean: a CUNIT of arcsec scales every CRVAL, and a PC
matrix hides a CD one. So two WCSs are never mixed. A header may hold several, which are told apart
by a letter at the end of each keyword.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator

from pixelserver.messages import Card, Value

_VECTOR = r"C(?:TYPE|UNIT|RPIX|RVAL|DELT|ROTA|NAME|RDER|SYER|ZPHS|PERI)(?!._)"
_AXIS = re.compile(rf"({_VECTOR}|(?:CD|PC|PV|PS)(?=._))([1-9])(?:_(\d\d?))?([A-Z]?)")
_LETTERED = re.compile(
    r"(WCSAXES|WCSNAME|L(?:ON|AT)POLE|RADESYS|EQUINOX|REST(?:FRQ|WAV)|SPECSYS|SSYS(?:OBS|SRC)"
    r"|VELOSYS|ZSOURCE|VELANGL)([A-Z]?)"
)
# SIP's distortion, IRAF's, older spellings, and the place and time to which coordinates refer.
_UNLETTERED = re.compile(
    r"[AB]P?_(ORDER|DMAX|\d\d?_\d\d?)|WAT\d_\d{3}|WCSDIM|(CD|PC)00\d00\d|PROJP\d"
    r"|RADECSYS|EPOCH|RESTFREQ|VELREF|OBSGEO-[XYZLBH]|MJDREF[IF]?|DATEREF|TIMEUNIT|TREFPOS"
)
_TEXT = re.compile(
    r"C(TYPE|UNIT|NAME)\d.?|PS\d.*|(WCSNAME|RADESYS|SPECSYS|SSYS...).?|RADECSYS|WAT.*"
    r"|DATEREF|TIMEUNIT|TREFPOS"
)
_SKY = re.compile(r"(RA--|DEC-|.LON|.LAT|..LN|..LT)(-.*)?|RA|DEC")
_UNITLESS = {"CRPIX", "CROTA", "PC", "CNAME", "WCSAXES"}
_RIVALS = {
    "CD": {"CD", "PC", "CDELT", "CROTA"},
    "PC": {"CD", "PC", "CROTA"},
    "CROTA": {"CD", "PC"},
    "CDELT": {"CD"},
}
Warn = Callable[[str], None]


def letter_of(keyword: str) -> str | None:
    """Which WCS it belongs to: "" for the main one, and None for none."""
    if match := _AXIS.fullmatch(keyword) or _LETTERED.fullmatch(keyword):
        return match.groups()[-1]
    return "" if _UNLETTERED.fullmatch(keyword) else None


def is_text(keyword: str) -> bool:
    return letter_of(keyword) is not None and bool(_TEXT.fullmatch(keyword))


def is_number(keyword: str) -> bool:
    return letter_of(keyword) is not None and not is_text(keyword)


def has_axes(cards: Iterable[Card]) -> bool:
    """EQUINOX and the like make no WCS on their own: they may describe RA and DEC."""
    return any(map(_family, cards))


def names_axes(cards: Iterable[Card]) -> bool:
    """Whether they make a WCS of their own, and not a part of another."""
    return "CTYPE" in _families(cards)


def without(cards: Iterable[Card]) -> list[Card]:
    return [card for card in cards if letter_of(card[0]) is None]


def layered(earlier: Iterable[Card], later: Iterable[Card]) -> list[Card]:
    """The cards of two sources, which may each give a part of one WCS.

    If both name its axes, the later's is a WCS of its own. Otherwise only a matrix is replaced,
    and a rotation keeps the scale of the matrix that it replaces.
    """
    kept, later = list(earlier), list(later)
    for letter, cards in by_letter(later).items():
        old, families = by_letter(kept).get(letter, []), _families(cards)
        if "CTYPE" not in families & _families(old):
            rivals = {rival for family in families for rival in _RIVALS.get(family, ())}
            old = [card for card in old if _family(card) in rivals]
            if families & {"PC", "CROTA"} and not families & {"CD", "CDELT"}:
                kept += _scales(old, letter)
        kept = [card for card in kept if card not in old]
    return kept + later


def replaced(
    header: list[Card], given: Iterable[Card], axes: int = 2, warn: Warn = lambda _: None
) -> list[Card]:
    """The header of an image with this many axes, with the world coordinates that are `given`."""
    for letter, cards in by_letter(given).items():
        ours = by_letter(header).get(letter, [])
        if _families(cards) <= _UNITLESS:  # these mean the same in any WCS, so they adjust ours
            cards = _crota_as_pc(ours + cards, letter) if ours else cards
        if not has_axes(cards):
            header = header + cards
        elif lost := _unplaced(cards, letter):
            warn(problem := f"The WCS is left out, because it has no {' or '.join(lost)}")
            header = [*header, ("COMMENT", problem, "")]
        else:
            others = [card for card in header if card not in ours]
            header = others + _whole(_one_matrix(cards, warn), letter, axes, warn)
    return header


def completed(cards: list[Card], axes: int = 2, warn: Warn = lambda _: None) -> list[Card]:
    """A header whose only world coordinates are a user's, with each WCS made whole."""
    return replaced(without(cards), cards, axes, warn)


def by_letter(cards: Iterable[Card]) -> dict[str, list[Card]]:
    found: dict[str, list[Card]] = {}
    for card in cards:
        if (letter := letter_of(card[0])) is not None:
            found.setdefault(letter, []).append(card)
    return found


def _family(card: Card) -> str:
    """CD for CD1_2A, and nothing for a card that does not define axes."""
    match = _AXIS.fullmatch(card[0]) or re.fullmatch(r"(WCSAXES|CD(?=00)|PC(?=00)).*", card[0])
    return match[1] if match and letter_of(card[0]) is not None else ""


def _families(cards: Iterable[Card]) -> set[str]:
    return set(map(_family, cards)) - {""}


def _values(cards: Iterable[Card]) -> dict[str, Value]:
    return {keyword: value for keyword, value, _ in cards}


def _scales(cards: list[Card], letter: str) -> list[Card]:
    """The CDELTs of a CD matrix, if there is one, with its handedness."""
    if "CD" not in _families(cards):
        return []
    values = _values(cards)
    a, b, c, d = (
        float(values.get(f"CD{i}_{j}{letter}", values.get(f"CD00{i}00{j}", 0)))
        for i in (1, 2)
        for j in (1, 2)
    )
    if b or c:
        a, d = math.copysign(math.hypot(a, b), a * d - b * c), math.hypot(c, d)
    return [(f"CDELT{n}{letter}", scale, "of the CD matrix") for n, scale in ((1, a), (2, d))]


def _crota_as_pc(cards: list[Card], letter: str) -> list[Card]:
    """Readers apply CROTA only to axes on the sky, and ours are square pixels that are not."""
    if "PC" in _families(cards) or (degrees := _values(cards).get(f"CROTA2{letter}")) is None:
        return cards
    cos, sin = (of(math.radians(float(degrees))) for of in (math.cos, math.sin))
    matrix = {"1_1": cos, "1_2": -sin, "2_1": sin, "2_2": cos}
    rotation = [(f"PC{at}{letter}", value, f"CROTA2 = {degrees}") for at, value in matrix.items()]
    return [card for card in cards if _family(card) != "CROTA"] + rotation


def _unplaced(cards: list[Card], letter: str) -> list[str]:
    """The CRVALs that axes on the sky lack, as when a PV is down. Their default is no place."""
    values = _values(cards)
    sky = [n for n in range(1, 10) if _SKY.fullmatch(str(values.get(f"CTYPE{n}{letter}")))]
    return [keyword for n in sky if (keyword := f"CRVAL{n}{letter}") not in values]


def _one_matrix(cards: list[Card], warn: Warn) -> list[Card]:
    """FITS allows a PC matrix beside neither CD nor CROTA. A matrix stays, or the last of two."""
    families = [_family(card) for card in cards]
    if "PC" not in families or not {"CD", "CROTA"} & set(families):
        return cards
    kept = [family for family in families if family in ("CD", "PC")][-1]
    dropped = {"CD", "PC", "CROTA"} & set(families) - {kept}
    warn(f"The WCS has {kept}, so its {' and '.join(sorted(dropped))} cards are left out")
    return [card for card in cards if _family(card) not in dropped]


def _whole(cards: list[Card], letter: str, axes: int, warn: Warn) -> list[Card]:
    """The count of axes comes first, and what each lacks is spelled out, as checkers demand."""
    values, count = _values(cards), f"WCSAXES{letter}"
    matches = [match for keyword in values if (match := _AXIS.fullmatch(keyword))]
    indices = [int(match[2]) for match in matches]
    indices += [int(match[3] or 0) for match in matches if match[1] in ("CD", "PC")]
    if isinstance(stated := values.get(count), int | float):
        indices.append(int(stated))
    axes = min(9, max([axes, *indices]))
    defaults = [card for n in range(1, axes + 1) for card in _defaults(values, n, letter)]
    if lacking := [key for key, _, _ in defaults if key.removesuffix(letter)[-1] in "12"]:
        warn(f"The WCS has no {', '.join(lacking)}: FITS's defaults apply")
    given = [card for card in cards if card[0] != count]
    return [(count, axes, "axes of the world coordinates"), *given, *defaults]


def _defaults(values: dict[str, Value], axis: int, letter: str) -> Iterator[Card]:
    wanted: dict[str, Value] = {f"CTYPE{axis}": "", f"CRPIX{axis}": 0.0, f"CRVAL{axis}": 0.0}
    rows = {(m[1], int(m[2])) for keyword in values if (m := _AXIS.fullmatch(keyword))}
    if any(family == "CD" for family, _ in rows):
        if ("CD", axis) not in rows:
            wanted[f"CD{axis}_{axis}"] = 1.0
    elif ("PC", axis) not in rows and not any(key.startswith("CD00") for key in values):
        wanted[f"CDELT{axis}"] = 1.0
    for keyword, value in wanted.items():
        if keyword + letter not in values:
            yield keyword + letter, value, "not given, so the default"
