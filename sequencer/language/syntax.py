"""What the parser finds in a source file and its includes."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sequencer.diagnostics import Span
from sequencer.firmware.hardware import PointerKind


class Slice(NamedTuple):
    duration: Span
    levels: list[int]
    span: Span


@dataclass
class Function:
    name: Span
    clocks: list[Span] | None = None
    slices: list[Slice] | None = None
    constants: list[tuple[Span, int]] = field(default_factory=list)
    broken: bool = False


class PointerDefinition(NamedTuple):
    kind: PointerKind
    name: Span
    value: Span


class Invoke(NamedTuple):
    """A CALL or JSR line."""

    keyword: Span
    target: Span
    repeat: Span | None


class Set(NamedTuple):
    name: str
    value: Span


class Block(NamedTuple):
    """An IF or WHILE with its body."""

    keyword: Span
    condition: Span
    body: list["Statement"]


Statement = Invoke | Set | Block


@dataclass
class Routine:
    name: Span
    body: list[Statement] = field(default_factory=list)
    ending: str = ""


@dataclass
class Unit:
    """Every definition in force. A constant keeps its earlier values, for `N: N + 1`."""

    constants: dict[str, list[Span]] = field(default_factory=dict)
    clocks: dict[str, Span] = field(default_factory=dict)
    pointers: dict[str, PointerDefinition] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    subroutines: dict[str, Routine] = field(default_factory=dict)
    mains: dict[str, Routine] = field(default_factory=dict)
    triggers: dict[int, Span] = field(default_factory=dict)
    main: Span | None = None
    broken: set[str] = field(default_factory=set)
