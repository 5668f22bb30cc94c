"""An Archon's screen. What it holds follows from that array's ACF."""

import re

from ioc.controllers.controller import Host
from ioc.controllers.screen import Canvas

_ROWS_IN_A_COLUMN = 32


def draw(host: Host, page: Canvas) -> None:
    array = host.name
    signals = host.group.signals

    def named(pattern: str) -> list[tuple[str, str]]:
        """The pattern's group and the PV's name, for each signal that it matches."""
        matches = (re.fullmatch(f"{array}:{pattern}", name) for name in signals)
        return [(match[1], f":{match[0]}") for match in matches if match]

    def table(heading: str, rows: list[tuple[str, str]]) -> None:
        for start in range(0, len(rows), _ROWS_IN_A_COLUMN):
            page.next_column()
            page.heading(heading)
            page.rows(*rows[start : start + _ROWS_IN_A_COLUMN])

    own = f":{array}:archon1:"
    page.heading("Controller")
    page.rows(("Connected", f"{own}Connect"), ("Detector power", f"{own}Power"))
    page.rows(("Power state", f"{own}PowerState_RBV"), ("Supplies good", f"{own}PowerGood_RBV"))
    page.rows(("Overheating", f"{own}Overheat_RBV"), ("Backplane", f"{own}Backplane_RBV"))
    page.rows(("Script", f"{own}ScriptState_RBV"), ("Last frame", f"{own}FrameCount_RBV"))
    page.rows(("Instrument", ":sm1:State_RBV"))
    page.message(f":{array}:cam1:StatusMessage_RBV")
    page.buttons(("Recover", ":sm1:Recover"), ("Status monitor", "monitor.bob"))
    page.buttons(("Abort", f":{array}:cam1:Abort"), ("Save last frame", f"{own}FetchLast"))
    page.heading("Its log")
    page.message(f"{own}Log_RBV")
    page.heading("Supplies")
    for supply, name in named(r"archon1:(\w+)_V_RBV"):
        page.pair(supply, name, f"{own}{supply}_I_RBV")
    table("Script parameters", named(r"seq1:Ptr:(\w+)(?<!_RBV)"))
    biases = [(signals[name[1:]].doc, name) for _, name in named(r"idac1:(\w+)(?<!_RBV)")]
    table("Biases, set and measured", biases)
    table("Temperatures and heaters", named(r"archon1:(\w+_(?:TEMP|HEATER)\w?)\w*_RBV"))
