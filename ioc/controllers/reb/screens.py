"""A REB's screens: its sequencer and its biases."""

from functools import partial

from ioc.controllers.controller import Host
from ioc.controllers.screen import Canvas, Screen, Slots
from sequencer.firmware.hardware import POINTER_SLOTS, TRIGGER_SLOTS, PointerKind

from .table import SLOT_GROUPS

_POINTER_HEADINGS = {
    PointerKind.REP_FUNC: "Function repeats",
    PointerKind.REP_SUBR: "Subroutine repeats",
    PointerKind.PTR_FUNC: "Function pointers",
    PointerKind.PTR_SUBR: "Subroutine pointers",
}


def screens(host: Host) -> list[Screen]:
    return [
        Screen("Sequencer", _sequencer, shared=True),
        Screen("Biases", partial(_biases, host), shared=True),
    ]


def _sequencer(page: Canvas) -> None:
    page.heading("Program")
    page.rows(("File", "seq1:File"), wide=True)
    page.rows(("State", "seq1:State_RBV"), ("Loads", "seq1:LoadCount_RBV"), ("Main", "seq1:Main"))
    page.rows(("Duration", "seq1:Duration_RBV"), ("Mains", "seq1:Mains_RBV"))
    page.buttons(*((name, f"seq1:{name}") for name in ("Run", "Step", "Stop", "Dump")))
    page.next_column()
    page.heading("Trigger table")
    for slot in range(TRIGGER_SLOTS):
        page.button_row(f"Fire {slot}", "seq1:Trigger", slot, f"seq1:Trigger{slot}:Main")
    page.next_column()
    page.heading("Messages")
    page.log("seq1:Message_RBV", "Last dump", "seq1:DumpFile_RBV")
    page.slots([_slots(kind) for kind in SLOT_GROUPS])


def _slots(kind: PointerKind) -> Slots:
    prefixes = [f"seq1:{SLOT_GROUPS[kind]}{slot}:" for slot in range(POINTER_SLOTS)]
    return Slots(_POINTER_HEADINGS[kind], prefixes, numeric=kind.is_repeat)


def _biases(host: Host, page: Canvas) -> None:
    page.heading("Voltages")
    page.rows(*((name, f"idac1:{name}") for name in host.config.biases))
    if host.kind.can.resets:
        page.heading("Background resets")
        page.rows(("Period", "clock1:ResetPeriod"), ("Count", "clock1:ResetCount_RBV"))
    page.message("cam1:StatusMessage_RBV")
