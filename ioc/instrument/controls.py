"""The signals that start and end an array's operations."""

from functools import partial
from typing import TYPE_CHECKING

from ioc.signals.kinds import Choice, Text, Whole
from ioc.signals.signal import Alarm, Group
from pixelserver.link.messages import Shutter
from sequencer.firmware.hardware import TRIGGER_SLOTS

from .operations.acquisition import Acquisition
from .operations.run import Run

if TYPE_CHECKING:
    from .array import Array

ACQUIRE, ACQUIRING = Choice("Done", "Acquire"), Choice("Done", "Acquiring")


class Controls:
    def __init__(self, group: Group, array: "Array") -> None:
        self._array = array
        cam, seq = group.sub("cam1:"), group.sub("seq1:")
        self.acquire = cam.control(
            "Acquire", ACQUIRE, "Done", "1 starts; 0 ends at once", self._put_acquire, lasting=True
        )
        self.acquiring = cam.status(
            "Acquire_RBV", ACQUIRING, "Done", "Whether a series is under way"
        )
        self.preparing = cam.status(
            "Preparing_RBV", Whole(0, 1), 0, "1 while an exposure is set up"
        )
        self.stop = cam.action("Stop", "Finish this exposure, then stop", self._stop)
        self.abort = cam.action("Abort", "End at once; error until Recover", self._abort)
        self._shutter = cam.setting(
            "ShutterControl",
            Choice("Close", "Open"),
            "Close",
            "Holds a CCD's shutter open",
            self._hold_shutter,
            transient=True,
        )
        self._open = cam.status(
            "ShutterStatus_RBV", Choice("Closed", "Open"), "Closed", "Whether light falls"
        )
        for signal in (self._shutter, array.camera.state):
            signal.watch(self._show_shutter)
        seq.action("Run", "Start Main", lambda: self.run(array.sequencer.main.value))
        seq.action("Step", "Leave an endless call and go on", partial(self.pulse, stop=False))
        seq.action("Stop", "Leave an endless call and end", partial(self.pulse, stop=True))
        kind, doc = Whole(0, TRIGGER_SLOTS + 1), "Fire 0 to 5; 6 is STEP, 7 is STOP"
        self._fired = seq.control("Trigger", kind, 0, doc, self._fire, lasting=True)
        self._fired.show_in(seq.status("Trigger_RBV", kind, 0, "The last trigger fired"))
        seq.action("Dump", "Save the board's memory as .compiled", self._dump)
        self._dumped = seq.status("DumpFile_RBV", Text(), "", "The last dump")

    def go(self) -> Acquisition:
        acquisition = Acquisition([self._array])
        acquisition.begin()
        return acquisition

    async def _put_acquire(self, value: str) -> None:
        """A second start joins the series under way, as in areaDetector."""
        operation = self._array.operation
        if value == "Acquire":
            operation = operation if isinstance(operation, Acquisition) else self.go()
            await operation.started()
            await operation.ended()
        elif isinstance(operation, Acquisition):
            operation.halt("Ended by Acquire=0")
            for array in operation.arrays:
                await array.links.drain()
        else:
            self.acquire.post("Done")

    async def _stop(self) -> None:
        if operation := self._array.operation:
            operation.stop()
            await operation.ended()

    def _abort(self) -> None:
        array = self._array
        array.monitor.fail(f"{array.name}: aborted")
        if array.operation:
            array.operation.halt("Aborted")
        else:
            array.reset_pipeline()

    async def _hold_shutter(self, value: str) -> None:
        if self._array.camera.infrared and value == "Open":
            raise ValueError("an infrared array has no shutter")
        await self._array.board.tell(Shutter(value == "Open"))

    def _show_shutter(self) -> None:
        camera = self._array.camera
        exposing = camera.state.value == "Acquire" and camera.frame_type.value != "Background"
        self._open.set(
            "Open" if camera.infrared or exposing or self._shutter.value == "Open" else "Closed"
        )

    async def run(self, main: str) -> None:
        run = Run(self._array, main)
        run.begin()
        await run.at_rest()

    async def pulse(self, stop: bool) -> None:
        operation = self._array.operation
        if isinstance(operation, Acquisition):
            raise ValueError("an acquisition is driving the sequencer: use cam1:Stop or cam1:Abort")
        if not (isinstance(operation, Run) and await operation.pulse(stop)):
            lost = f"{'STOP' if stop else 'STEP'} had no effect: no endless call is playing"
            self._array.sequencer.message.post(lost, Alarm.MINOR)

    async def _fire(self, slot: int) -> None:
        if slot >= TRIGGER_SLOTS:
            self._fired.post(slot)
            await self.pulse(stop=slot > TRIGGER_SLOTS)
        elif main := self._array.sequencer.wanted.loadout.triggers[slot]:
            self._array.require_free()
            self._fired.post(slot)
            await self.run(main)
        else:
            raise ValueError(f"trigger {slot} has no main: put one to Trigger{slot}:Main")

    async def _dump(self) -> None:
        self._dumped.post(await self._array.sequencer.dump())
