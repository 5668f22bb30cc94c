"""Runs timed jobs on an emulated board, in real time or as fast as it can."""

import threading
import time
from collections.abc import Callable

import numpy as np

from pixelserver.link.messages import (
    TRIGGERED,
    UNTRIGGERED,
    Background,
    Began,
    Finished,
    Job,
    Loop,
    Looping,
    Play,
    ScanMask,
)
from pixelserver.messages import Message, Scan
from sequencer.detectors.board import Board
from sequencer.detectors.detector import Capture
from sequencer.firmware import engine

_MANUAL_HOLD_NS = 10 * 10**9
_FAST_GRACE_S = 0.5


class Cancelled(Exception):
    """A Reset came."""


class Timeline:
    """`run` and `idle` belong to the board's worker thread; the rest may come from another.

    Each piece is computed as it starts and its scans are released when they would end, so
    the emulator's own speed never changes the times that the detector sees.
    """

    def __init__(
        self,
        board: Board,
        fast: bool,
        send: Callable[[Scan], None],
        emit: Callable[[Message], None],
    ) -> None:
        self.board, self._fast, self._send, self._emit = board, fast, send, emit
        self.changed = threading.Condition()
        self.epoch = self.resets = 0
        self.background = Background(0, 0)
        self.held = self.finishing = False
        self._job_epoch = self._scans = self._offset_ns = 0
        self._started_ns = self._exposure_ns = self._first_scan_ns = 0
        self._quiet_until_ns = self._rested_ns = board.now_ns
        self._manual_ended = 0.0
        self._pulse: bool | None = None
        self._looping = False
        self._mask, self._inputs, self._triggered = ScanMask(0, 0), 0, True
        self._inputs_ns = self._triggered_ns = 0

    def now_ns(self) -> int:
        return time.time_ns() + self._offset_ns

    def reset(self, epoch: int) -> None:
        with self.changed:
            self.epoch, self.held, self._looping = epoch, False, False
            self.changed.notify_all()

    def check(self) -> None:
        if self._job_epoch != self.epoch:
            raise Cancelled

    def finish(self) -> None:
        with self.changed:
            self.finishing = True
            self.changed.notify_all()

    def pulse(self, stop: bool) -> bool:
        with self.changed:
            heard, self._looping = self._looping, False
            if heard:
                self._pulse = stop
                self.changed.notify_all()
            return heard

    def sense(self, mask: ScanMask | None = None, inputs: int | None = None) -> None:
        """The scan trigger is set when the inputs match the mask, and stays set until reset."""
        with self.changed:
            if mask:
                self._mask, self._triggered = mask, False
            if inputs is not None:
                self._inputs, self._inputs_ns = inputs, self.now_ns()
            if not self._triggered and self._inputs & self._mask.select == self._mask.level:
                self._triggered = True
                self._triggered_ns = self._inputs_ns if self._mask.select else 0
            self.changed.notify_all()

    @property
    def outputs(self) -> int:
        return self._mask.outputs * self._triggered

    def idle(self, until_ns: int) -> None:
        """Does the background resets that have come due. Only the last one leaves a mark."""
        cadence_ns = self.background.cadence_ns
        since_ns = max(self._rested_ns, self._quiet_until_ns)
        if cadence_ns and not self.held and (due := (until_ns - since_ns) // cadence_ns) > 0:
            self._rested_ns = since_ns + due * cadence_ns
            if self._rested_ns >= self.board.now_ns:
                self.board.rest_until(self._rested_ns)
                for piece in self.board.start(self.background.address):
                    self.board.play(piece)
            self.resets += due

    def set_background(self, background: Background) -> None:
        self.idle(self.now_ns())
        self.background, self._quiet_until_ns, self._rested_ns = background, 0, self.now_ns()

    def run(self, job: Job, epoch: int, received_ns: int) -> Finished:
        if epoch != self._job_epoch:
            self._job_epoch, self._scans = epoch, 0
        self._first_scan_ns = start_ns = 0
        fault = ""
        # In emulated time, a macro's next command is not late merely because the host is slow.
        follows = (
            self._fast and job.manual and time.monotonic() - self._manual_ended < _FAST_GRACE_S
        )
        due_ns = max(job.at_ns, 0 if job.exact or follows else received_ns)
        try:
            if job.optional and not self._wait_until(due_ns, lambda: self.finishing):
                raise Cancelled
            self.idle(due_ns)
            self.board.rest_until(due_ns)
            start_ns = self.board.now_ns
            self._steps(job.steps, job.stream)
        except Cancelled:
            # What was computed ahead of time never happened.
            self.board.now_ns = min(self.board.now_ns, self.now_ns())
        except engine.Fault as error:
            fault = str(error)
        self.held, self._rested_ns = False, self.board.now_ns
        self._quiet_until_ns = self.board.now_ns + _MANUAL_HOLD_NS * job.manual
        self._manual_ended = time.monotonic() * job.manual
        return Finished(self._scans, start_ns, self._first_scan_ns, fault)

    def _steps(self, steps: tuple[Play | Loop, ...], stream: bool = False) -> None:
        for step in steps:
            if isinstance(step, Play):
                self._play(step)
                continue
            for _ in range(step.count if step.body else 0):
                self._steps(step.body)
                if stream and self.finishing:
                    return

    def _wait_until(self, time_ns: int, give_up: Callable[[], bool] = bool) -> bool:
        with self.changed:
            while (left_ns := time_ns - self.now_ns()) > 0 and self._job_epoch == self.epoch:
                if give_up():
                    return False
                if self._fast:
                    self._offset_ns += left_ns
                else:
                    self.changed.wait(min(left_ns * 1e-9, 1))
        self.check()
        return True

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        with self.changed:
            self.changed.wait_for(lambda: condition() or self._job_epoch != self.epoch)
        self.check()

    def _play(self, play: Play) -> None:
        board = self.board
        if play.blank:
            value, size = play.blank
            self._send_scan(Capture(np.full(size, value, np.uint16), board.now_ns, board.now_ns))
            return
        start_ns = max(self._started_ns + play.delay_ns, board.now_ns + play.gap_ns)
        self._wait_until(start_ns)
        if play.trigger != "none":
            if not self._triggered:
                self._emit(Began(UNTRIGGERED, start_ns))
                self._wait_for(lambda: self._triggered)
                self._emit(Began(TRIGGERED, self._triggered_ns))
            start_ns = max(start_ns, self._triggered_ns)
        board.rest_until(start_ns)
        self._started_ns = start_ns
        if play.begins_ns is not None:
            self._exposure_ns = start_ns + play.begins_ns
        if play.label:
            self._emit(Began(play.label, start_ns))
        if play.address is None:
            self._wait_until(start_ns + (play.expose_ns or 0))
            board.rest_until(start_ns + (play.expose_ns or 0), play.lit)
        else:
            self._run_main(play.address, play)
        if play.trigger == "consume":
            self.sense(self._mask)

    def _run_main(self, address: int, play: Play) -> None:
        board, origin_ns = self.board, self.board.now_ns

        def release(first: int, earliest: int) -> engine.Pulse:
            if play.expose_ns is not None:
                self._exposure_ns = board.now_ns
                self._wait_until(board.now_ns + play.expose_ns)
                self._emit(Began("readout", board.now_ns + play.expose_ns))
                return engine.Pulse(max(earliest, first + play.expose_ns // board.period_ns))
            self._pulse, self._looping = None, True
            self._emit(Looping(self._scans))
            self._wait_for(lambda: self._pulse is not None)
            cycle = (self.now_ns() - origin_ns) // board.period_ns
            return engine.Pulse(max(earliest, cycle), bool(self._pulse))

        for piece in board.start(address, release):
            for capture in board.play(piece, (play.expose_ns or 0) * (piece.looping and play.lit)):
                self._wait_until(capture.end_ns)
                self._send_scan(capture)
                self._first_scan_ns = self._first_scan_ns or origin_ns
            self._wait_until(board.now_ns)

    def _send_scan(self, capture: Capture) -> None:
        times = self._exposure_ns or capture.start_ns, capture.start_ns, capture.end_ns
        self._send(Scan(self._job_epoch, self._scans, *times, capture.words))
        self._scans += 1
