"""Timing diagrams."""

from itertools import accumulate, islice
from typing import TYPE_CHECKING

from sequencer.diagnostics import ProgramError
from sequencer.firmware.tree import function_slices
from sequencer.program import Program
from sequencer.units import format_ns

from .trace import line_names, trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CHANGES = 5000
DEFAULT_CHANGES = 120


def plot(
    program: Program,
    function: str | None = None,
    main: str | None = None,
    start: int = 0,
    cycles: int | None = None,
) -> "Figure":
    """A matplotlib figure of one function, or of `cycles` of a main from cycle `start`."""
    from matplotlib.figure import Figure

    if function is not None:
        stretches = list(function_slices(program.words, program.function_number(function)))
        title = function
        start = 0
    else:
        title = main or program.main
        limit = DEFAULT_CHANGES if cycles is None else MAX_CHANGES + 1
        window = trace(program, title, start=start, cycles=10**9 if cycles is None else cycles)
        stretches = list(islice(window, limit))
    if not 0 < len(stretches) <= MAX_CHANGES:
        problem = (
            f"more than {MAX_CHANGES} changes: draw fewer cycles" if stretches else "no output"
        )
        raise ProgramError(f"that stretch of {title} has {problem}")

    period = program.clock_period_ns
    edges_ns = [c * period for c in accumulate((c for c, _ in stretches), initial=start)]
    span_ns = edges_ns[-1] - edges_ns[0]
    unit, size = next(
        (unit, size)
        for unit, size in (("s", 1e9), ("ms", 1e6), ("\u00b5s", 1e3), ("ns", 1))
        if span_ns >= 3 * size or size == 1
    )
    edges = [edge / size for edge in edges_ns]
    names = line_names(program)
    figure = Figure(figsize=(11, 1.4 + 0.36 * len(names)), layout="constrained")
    axes = figure.subplots()
    for row, line in enumerate(names):
        levels = [word >> line & 1 for _, word in stretches]
        colour = "#1f6fb2" if len(set(levels)) > 1 else "#9aa5b1"
        heights = [0.62 * level - row for level in levels]
        axes.stairs(heights, edges, baseline=-row, fill=True, color=colour, alpha=0.16)
        axes.stairs(heights, edges, baseline=None, color=colour, linewidth=1.3)
    for edge in edges if function else ():
        axes.axvline(edge, color="#d5dae0", linewidth=0.6, zorder=0)
    axes.set_yticks([0.31 - row for row in range(len(names))], list(names.values()))
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0.6 - len(names), 1), xlabel=f"Time ({unit})")
    axes.set_title(f"{title}: {format_ns(span_ns)}", loc="left")
    axes.tick_params(axis="y", length=0)
    for side in ("top", "right", "left"):
        axes.spines[side].set_visible(False)
    return figure
