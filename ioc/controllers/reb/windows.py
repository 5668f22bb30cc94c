"""Makes a program that is laid out as aladdin.seq is read only some blocks of its detector."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ioc.exposure.subarrays import runs_in
from ioc.signals.refused import REFUSALS, Refused
from sequencer import CompileError, Program, compile_text, disassemble

_GENERATED = "Subarrays"


class _Band(NamedTuple):
    """Adjacent groups of four rows, in which the same runs of blocks are read."""

    runs: tuple[tuple[int, int], ...]
    fours: int


def program_for(base: Program, blocks: NDArray[np.bool_], averages: int) -> Program:
    """`base` with its window pointers moved or, for several rectangles, with routines added."""
    rows_of_runs = (tuple(runs_in(row)) for row in blocks)
    bands = [_Band(runs, len(list(rows))) for runs, rows in groupby(rows_of_runs)]
    if not bands[-1].runs:
        bands.pop()
    skipped = 0 if bands[0].runs else bands[0].fours
    runs, fours = bands[-1]
    can_average = "Averages" in base.pointers
    if averages > 1 and not can_average:
        raise Refused("the loaded program has no pointer Averages, as aladdin.seq has")
    if can_average:
        base = base.with_pointers({"Averages": averages})
    try:
        if len(bands) == 1 + bool(skipped) and len(runs) == 1:
            counts = _column_counts(0, *runs[0])
            del counts["SkipOdd"]
            window: dict[str, int | str] = {
                "SkipFours": skipped,
                "ReadFours": fours,
                "Window": "AveragedWindow" if averages > 1 else "OneWindow",
            }
            if can_average:
                for part in "Odd", "Pairs", "Even":
                    window[f"Averaged{part}"] = counts[f"Read{part}"]
            return base.with_pointers({**counts, **window})
        program = compile_text(
            disassemble(base) + "\n".join(_source(bands, averages > 1)), base.name
        )
        return program.with_pointers({"Window": _GENERATED})
    except CompileError as error:
        cause = error.diagnostics[0].message
        raise Refused(f"cannot build a program for these subarrays: {cause}") from None
    except REFUSALS as error:
        raise Refused(f"the loaded program cannot read subarrays: {error}") from None


def _column_counts(at: int, start: int, stop: int) -> dict[str, int]:
    """The steps that skip from block `at` to `start`, then read up to `stop`."""
    skip_odd = at % 2 if start > at else 0
    skip = start - at - skip_odd
    read = stop - start - start % 2
    return {
        "SkipOdd": skip_odd,
        "SkipPairs": skip // 2,
        "SkipEven": skip % 2,
        "ReadOdd": start % 2,
        "ReadPairs": read // 2,
        "ReadEven": read % 2,
    }


def _source(bands: list[_Band], averaged: bool) -> Iterator[str]:
    """Each band of rows with the same columns gets a loop, and each set of columns a routine."""
    numbers = {runs: n for n, runs in enumerate(dict.fromkeys(runs for runs, _ in bands if runs))}
    read = "JSR " if averaged else "CALL Read"
    yield f"\n[subroutines]\n{_GENERATED}:"
    for runs, fours in bands:
        yield f"{f'JSR Band{numbers[runs]}' if runs else 'CALL SkipFourRows'} repeat({fours})"
    yield "RTS"
    for runs, n in numbers.items():
        yield f"Band{n}:\nCALL StepS1\nJSR Pair{n}\nCALL StepS2\nJSR Pair{n}\nRTS\nPair{n}:"
        for row in "AB":
            yield "CALL OpenRow"
            for (_, at), run in zip([(0, 0), *runs], runs, strict=False):
                counts = _column_counts(at, *run)
                # After an even block only F1 steps, so a two-block skip moves just one place.
                steps = (
                    ("CALL SkipTwoBlocks", counts["SkipOdd"] + counts["SkipPairs"]),
                    ("CALL SkipEvenBlock", counts["SkipEven"]),
                    (f"{read}Odd{row}", counts["ReadOdd"]),
                    (f"{read}Pair{row}", counts["ReadPairs"]),
                    (f"{read}Even{row}", counts["ReadEven"]),
                )
                yield from (f"{step} repeat({count})" for step, count in steps if count)
        yield "RTS"
