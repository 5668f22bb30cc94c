"""The kinds of value that a signal holds. `check` gives a client's value in that kind's form."""

import math
import re
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pixelserver.arrays import Pixels

from .refused import Refused

T = TypeVar("T")
INT_MAX = (1 << 31) - 1
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I | re.A)


class Kind(Generic[T]):
    def check(self, value: Any) -> T:
        raise NotImplementedError

    def show(self, value: T) -> object:
        """The value as clients see it, and as it is saved."""
        return value


def _number(value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, str):
        text = value.strip()
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
            value = int(text, 16)
        elif _NUMBER.fullmatch(text):
            value = float(text)
    if not isinstance(value, int | float):
        raise Refused(f"{value!r:.60} is not a number")
    if not low <= value <= high:
        problem = "NaN is not allowed" if math.isnan(value) else f"{value:.12g} is out of range"
        raise Refused(f"{problem}: use {low:.12g} to {high:.12g} {unit}".rstrip())
    return value


@dataclass(frozen=True)
class Real(Kind[float]):
    low: float
    high: float
    unit: str = ""
    precision: int = 3

    def check(self, value: Any) -> float:
        return float(_number(value, self.low, self.high, self.unit))


@dataclass(frozen=True)
class Whole(Kind[int]):
    low: int = 0
    high: int = INT_MAX
    unit: str = ""

    def check(self, value: Any) -> int:
        number = _number(value, self.low, self.high, "")
        if number != int(number):
            raise Refused(f"{number:g} is not a whole number")
        return int(number)


@dataclass(frozen=True)
class Short(Whole):
    """For a field whose clients insist on 16 bits."""


class Choice(Kind[str]):
    """One of some names, given by name in any case or by index."""

    def __init__(self, *names: str) -> None:
        self.names = names

    def check(self, value: Any) -> str:
        for index, name in enumerate(self.names):
            if str(value).strip().lower() in (name.lower(), str(index), f"{index}.0"):
                return name
        raise Refused(f"{value!r:.60} is not one of: {', '.join(self.names)}")


@dataclass(frozen=True)
class Boolean(Kind[bool]):
    """True or false. To clients it is a choice of two names, of which the first is false."""

    names: tuple[str, str]

    def check(self, value: Any) -> bool:
        if isinstance(value, bool):
            return value
        return Choice(*self.names).check(value) == self.show(True)

    def show(self, value: bool) -> str:
        false, true = self.names
        return true if value else false


@dataclass(frozen=True)
class Text(Kind[str]):
    """Up to `length` bytes of UTF-8, counting the closing NUL."""

    length: int = 1024

    def check(self, value: Any) -> str:
        text = str(value).strip()
        if len(text.encode(errors="replace")) >= self.length:
            raise Refused(f"the text is longer than the limit of {self.length - 1} bytes")
        return text


@dataclass(frozen=True)
class Name(Text):
    """Short text, such as a routine's name."""

    length: int = 256


@dataclass(frozen=True)
class Waveform(Kind[Pixels]):
    length: int
    integer: bool = False
    unit: str = ""


FLAG = Boolean(("No", "Yes"))
SWITCH = Boolean(("Disable", "Enable"))
SECONDS = Real(0, 86400, "s", 4)
LONG_SECONDS = Real(0, 1e12, "s", 4)
PIXELS = Whole(unit="pixel")
KELVIN = Real(0, 1000, "K", 2)
