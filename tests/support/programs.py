"""Small sequencer programs of our own, fixed and random."""

from hypothesis import strategies as st

BASE = """\
[constants]
    Tick: 100 ns
[clocks]
    A: 0
    B: 1
    TRG: 12
    SOI: 13
    EOI: 14
[pointers]
    REP_FUNC Calls 3
    REP_SUBR Jumps 2
    PTR_FUNC Which Long
    PTR_SUBR Where Both
[functions]
    Default:
        clocks: A
        slices:
            Tick = 0
            Tick = 0
    Short:
        clocks: A, B
        slices:
            Tick   = 1, 0
            200 ns = 0, 1
    Long:
        clocks: A
        slices:
            1 us = 1
            2 us = 0
            50   = 1
        constants: B=1
[subroutines]
    Both:
        CALL Short
        CALL Long
        RTS
"""


def with_main(body, more=""):
    return f"{BASE}{more}\n[mains]\nGo:\n{body}\nEND\n"


def function(name, *slices, clocks="A"):
    return f"[functions]\n{name}:\nclocks: {clocks}\nslices:\n" + "".join(f"{s}\n" for s in slices)


def routines(draw, functions, counts, levels=3):
    """Source for subroutines R0, R1 and so on, each of which may use those before it."""
    lines = ["[subroutines]"]
    for level in range(levels):
        calls = [f"CALL {name}" for name in functions] + [f"JSR R{n}" for n in range(level)] * 3
        body = draw(st.lists(st.tuples(st.sampled_from(calls), counts), min_size=1, max_size=4))
        lines += [f"R{level}:", *(f"{call} repeat({count})" for call, count in body), "RTS"]
    return "\n".join(lines) + "\n"


@st.composite
def random_programs(draw, shortest=30, counts=(0, 1, 2, 3, 4)):
    source, names = BASE, ["Short", "@Which"]
    for number in range(draw(st.integers(1, 3))):
        rows = st.tuples(st.integers(shortest, shortest + 6), st.integers(0, 1), st.integers(0, 1))
        slices = [
            f"{cycles} = {a}, {b}" for cycles, a, b in draw(st.lists(rows, min_size=2, max_size=4))
        ]
        source += function(f"F{number}", *slices, clocks="A, B")
        names.append(f"F{number}")
    source += routines(draw, names, st.sampled_from(counts))
    return (
        source
        + "[mains]\nGo:\nJSR R2 repeat(@Jumps)\nCALL F0 repeat(@Calls)\nEND\n[triggers]\n3: Go\n"
    )
