"""What an unquoted value means. That depends on its key, so YAML's own guess is not used.

YAML 1.1 would take 030 for 24, -30:14:26.7 for -108866.7, and the filter NO for false.
"""

import math
import re
from collections.abc import Iterator, Mapping
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from pixelserver.fits import cards

OWN_RULES = object()
"""Marks a field whose words are left for its own validator."""

_NULLS = "~", "null", "Null", "NULL"
_LOGICALS = {"true": True, "false": False}
_SWITCHES = _LOGICALS | {"yes": True, "no": False, "on": True, "off": False}
_SPECIAL = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_WHOLE = re.compile(rf"[-+]?{_DIGITS}")
_PREFIXED = re.compile(r"[-+]?0(x(_?[0-9a-f])+|o(_?[0-7])+|b(_?[01])+)")
_REAL = re.compile(rf"[-+]?({_DIGITS}\.?({_DIGITS})?|\.{_DIGITS})(e[-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(_[0-9]{3})+(\.[0-9]*)?")
_ACF_TEXT = re.compile(r"(LABEL[0-9]*|[/\\_]NAME|(^|TAP|VCPU_)LINE[0-9]+)$", re.I)


class Word(str):
    """A scalar without quotes, as it was typed."""


def is_null(value: object) -> bool:
    return value is None or (isinstance(value, Word) and value in ("", *_NULLS))


def number(word: str) -> int | float | None:
    """Decimal, whatever zeros lead it, unless it starts with 0x, 0o or 0b."""
    text = word.lower().replace("\N{MINUS SIGN}", "-")
    if len(text) > 100:
        return None
    if _WHOLE.fullmatch(text):
        return int(text)
    if _PREFIXED.fullmatch(text):
        return int(text, 0)
    return float(text) if _REAL.fullmatch(text) else _SPECIAL.get(text)


def _number_or_text(word: str) -> int | float | str:
    """For a key of no known type. 0123 and 2026_01 are labels, which a number would not keep."""
    value = number(word)
    grouped_oddly = "_" in word and not (_THOUSANDS.fullmatch(word) or _PREFIXED.fullmatch(word))
    if value is None or grouped_oddly or re.fullmatch(r"0[0-9]+([eE][0-9]+)?", word):
        return str(word)
    return value


def typed(value: Any, annotation: Any) -> Any:
    """The value with each Word in it read as its annotation asks. Nothing is validated."""
    options = list(_options(annotation))
    if isinstance(value, dict):
        return _mapping(value, options)
    if isinstance(value, list):
        kinds = next(filter(None, map(get_args, options)), (Any,))
        if len(kinds) == len(value) and ... not in kinds:
            return list(map(typed, value, kinds))
        return [typed(item, kinds[0]) for item in value]
    if is_null(value):
        return None
    return _scalar(value, options) if isinstance(value, Word) else value


def _options(annotation: Any) -> Iterator[Any]:
    origin, args = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _options(args[0])
    elif origin in (Union, UnionType):
        for arg in args:
            yield from _options(arg)
    else:
        yield annotation


def _is_a(option: Any, *kinds: type) -> bool:
    kind = get_origin(option) or option
    return isinstance(kind, type) and issubclass(kind, kinds)


def _mapping(keys: dict[Any, Any], options: list[Any]) -> dict[Any, Any]:
    """`null` removes a key that cannot be None. An empty value is left, to be refused."""
    model = next((option for option in options if _is_a(option, BaseModel)), None)
    fields = {f.alias or name: f for name, f in model.model_fields.items()} if model else {}
    key_kind, kind = next((get_args(o) for o in options if _is_a(o, Mapping)), ()) or (Any, Any)
    read = {}
    for key, value in keys.items():
        if model:
            if key not in fields:
                read[key] = value
                continue
            kind = fields[key].annotation
        if is_null(value) and value != "" and not {NoneType, Any} & {*_options(kind)}:
            continue
        if isinstance(key, Word):
            key = str(key) if model or _is_a(key_kind, str) else _number_or_text(key)
        later = model and OWN_RULES in fields[key].metadata and not is_null(value)
        read[key] = value if later else typed(value, kind)
    return read


def _scalar(word: Word, options: list[Any]) -> Any:
    if Any in options:
        return _SWITCHES.get(word.lower(), _number_or_text(word))
    choices = [choice for o in options if get_origin(o) is Literal for choice in get_args(o)]
    choices += [member.value for o in options if _is_a(o, Enum) for member in o]
    if word in choices:
        return str(word)
    kinds = [*options, *map(type, choices)]
    if bool in kinds and word.lower() in _SWITCHES:
        return _SWITCHES[word.lower()]
    if any(_is_a(kind, int, float) for kind in kinds) and (value := number(word)) is not None:
        return value
    return str(word)


def card_value(keyword: str, value: Any) -> Any:
    """Only true and false are logical. A number is one only if nothing that was typed is lost."""
    if is_null(value) or not isinstance(value, Word):
        return typed(value, Any)
    keyword, text, read = keyword.upper(), str(value), _number_or_text(value)
    if cards.is_text(keyword):
        return text
    if (needed := number(text)) is not None and cards.needs_a_number(keyword):
        return needed
    too_long = isinstance(read, int) and abs(read) >= 1 << 63
    if too_long or cards.is_label(keyword, text) or _PREFIXED.fullmatch(text.lower()):
        return text
    return _LOGICALS.get(text.lower(), read)


def override_value(name: str, value: Any) -> Any:
    """In an ACF, labels, names and lines are text. Elsewhere a switch is 1 or 0."""
    if is_null(value) or not isinstance(value, Word):
        return value
    if _ACF_TEXT.search(name):
        return str(value)
    if value.lower() in _SWITCHES:
        return int(_SWITCHES[value.lower()])
    read = number(value)
    if isinstance(read, float) and read.is_integer() and "e" in value.lower():
        return int(read)
    return str(value) if read is None else read
