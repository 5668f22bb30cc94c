"""Unrolls SET, IF and WHILE into a straight list of CALL and JSR."""

from collections.abc import Iterator
from typing import NamedTuple

from sequencer.diagnostics import Report

from .expressions import Evaluator
from .syntax import Invoke, Set, Statement

MAX_ITERATIONS = 1000


class Expanded(NamedTuple):
    """An instruction, with the local parameters in force where it stands."""

    invoke: Invoke
    local: dict[str, int]


def expand(
    body: list[Statement], local: dict[str, int], evaluator: Evaluator, report: Report
) -> Iterator[Expanded]:
    for statement in body:
        if isinstance(statement, Invoke):
            evaluator.spend(statement.keyword, 1 + len(local))
            yield Expanded(statement, dict(local))
        elif isinstance(statement, Set):
            local[statement.name] = evaluator.evaluate(statement.value, local)
        elif statement.keyword.word.upper() == "IF":
            if evaluator.evaluate(statement.condition, local):
                yield from expand(statement.body, local, evaluator, report)
        else:
            iterations = 0
            while evaluator.evaluate(statement.condition, local):
                iterations += 1
                if iterations > MAX_ITERATIONS:
                    raise report.fail(
                        statement.keyword,
                        f"this WHILE exceeds the limit of {MAX_ITERATIONS} iterations",
                        "does a SET in the loop change its condition?",
                    )
                yield from expand(statement.body, local, evaluator, report)
