"""What a run has played when it is stopped in the middle."""

from dataclasses import replace

from .tree import Call, Halt, Jump


def first_cycles(node: Call | Jump, cycles: int) -> list[Call | Jump]:
    """The nodes that play just that much of its start."""
    if cycles >= node.cycles:
        return [node]
    passes, left = divmod(cycles, node.pass_cycles)
    played: list[Call | Jump] = [replace(node, count=passes)] if passes else []
    if isinstance(node, Call):
        slices = []
        for slice_cycles, word in node.slices:
            if left > 0:
                slices.append((min(slice_cycles, left), word))
            left -= slice_cycles
        return [*played, Call(node.function, tuple(slices))] if slices else played
    for child in node.body:
        if left > 0 and not isinstance(child, Halt):
            played += first_cycles(child, left)
        left -= child.cycles
    return played
