"""How long each routine takes."""

from collections.abc import Iterator

from sequencer.firmware.tree import Tree, length
from sequencer.program import Program
from sequencer.units import format_ns
from sequencer.waveform.tree import Call, Halt, Jump, Node


def timing(program: Program) -> dict[str, dict[str, int | None]]:
    """Cycles for each name under "mains", "subroutines" and "functions".

    None means endless or unplayable. END's closing pass is not counted.
    """
    tree = Tree(program.words)
    return {
        "mains": {name: length(tree.routine(a)) for name, a in program.mains.items()},
        "subroutines": {
            name: length(tree.routine(a, 1)) for name, a in program.subroutines.items()
        },
        "functions": {
            name: Call(n, tree.functions[n]).cycles if len(tree.functions[n]) > 1 else None
            for name, n in program.functions.items()
        },
    }


def timing_tree(program: Program, mains: list[str]) -> str:
    """Each main as an indented tree. A subroutine is opened once under each main."""
    tree = Tree(program.words)

    def row(label: str, cycles: int | None, note: str = "") -> str:
        if cycles is None:
            return f"{label:<52}{note:>14}"
        return f"{label:<52}{format_ns(cycles * program.clock_period_ns):>14}{cycles:>16} cycles"

    def rows(body: tuple[Node, ...], indent: str, opened: set[int]) -> Iterator[str]:
        for node in body:
            if isinstance(node, Halt):
                if node.fault:
                    yield f"{indent}fault: {node.fault}"
            elif node.count:
                if isinstance(node, Jump):
                    name = f"JSR {program.subroutine_name(node.address)}"
                else:
                    name = f"CALL {program.function_name(node.function)}"
                repeat = f" x {node.count}" if node.count > 1 else ""
                yield row(indent + name + repeat, length((node,)), _why((node,)))
                if isinstance(node, Jump) and node.address not in opened:
                    opened.add(node.address)
                    yield from rows(node.body, indent + "  ", opened)

    lines = []
    for name in mains:
        body = tree.routine(program.main_address(name))
        lines += [row(name, length(body), _why(body)), *rows(body, "  ", set()), ""]
    return "\n".join(lines)


def _why(body: tuple[Node, ...]) -> str:
    first = next((node for node in body if not node.plain), None)
    if isinstance(first, Jump):
        return _why(first.body)
    return "endless" if isinstance(first, Call) else "unplayable"
