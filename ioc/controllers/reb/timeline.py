"""Runs jobs on an emulated board, in real time or as fast as it can."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ioc.controllers.clock import SteadyClock
from ioc.controllers.events import TRIGGERED, UNTRIGGERED, Began, Finished
from ioc.exposure.steps import (
    READOUT,
    BlankScan,
    ExposeAtRest,
    ExposeInMain,
    Job,
    Loop,
    RunMain,
    Step,
    Timed,
)
from pixelserver.messages import Message, Scan
from sequencer.detectors.detector import Capture
from sequencer.firmware import engine
from sequencer.firmware.board import Board
from sequencer.waveform.tree import Fault

from .idle import BackgroundResets, ScanTrigger
from .messages import Looping

_MANUAL_HOLD_NS = 10 * 10**9
_FAST_GRACE_S = 0.5


class Cancelled(Exception):
    """A Reset came."""


class Timeline:
    """Plays a job's steps on a board, each at its time.

    `run` and `resets` belong to the board's worker thread; the rest may come from another.

    Each piece is computed as it starts and its scans are released when they would end, so
    the emulator's own speed never changes the times that the detector sees. On a slow host they
    are released `lag_ns` late.

    Times are by the steady `clock`. Only those of scans and of Began are turned into dates, and all
    of one exposure's by the same shift, so that their differences are true.
    """

    def __init__(
        self,
        board: Board,
        fast: bool,
        send: Callable[[Scan], None],
        emit: Callable[[Message], None],
        clock: SteadyClock | None = None,
    ) -> None:
        self.board = board
        self._fast = fast
        self._send = send
        self._emit = emit
        self.clock = clock or SteadyClock()
        self.trigger = ScanTrigger()
        self.resets = BackgroundResets(board)
        self.epoch = 0
        self.finishing = False
        self._changed = threading.Condition()
        self._job_epoch = self._scans = self._offset_ns = self.lag_ns = 0
        self._halted_ns = self._last_began_ns = 0
        self._shift_ns: int | None = None
        self._started_ns = self._exposure_ns = self._first_scan_ns = 0
        self._manual_ended = -math.inf
        self._exposure: str | None = None
        self._timer_ns = (
            0  # for which the last endless call was wanted; its last pass overruns that
        )
        self._looping = self._stop_pulsed = self._manual = False

    @contextmanager
    def changing(self) -> Iterator[None]:
        """For a change that the worker may be waiting on."""
        with self._changed:
            yield
            self._changed.notify_all()

    def now_ns(self) -> int:
        return self.clock.now_ns() + self._offset_ns

    def reset(self, epoch: int) -> None:
        with self.changing():
            if not self._halted:
                self._halted_ns = self.now_ns()
            self.epoch = epoch
            self.resets.held = False
            self._looping = False

    @property
    def _halted(self) -> bool:
        """Whether a Reset has ended the job. It did so at `_halted_ns`."""
        return self._job_epoch != self.epoch

    def check(self) -> None:
        if self._halted:
            raise Cancelled

    def pulse(self, stop: bool) -> bool:
        """Whether an endless call heard it."""
        with self.changing():
            heard = self._looping
            self._looping = False
            if heard:
                self._stop_pulsed = stop
        return heard

    def run(self, job: Job, epoch: int, received_ns: int) -> Finished:
        if epoch != self._job_epoch:
            self._job_epoch = epoch
            self._scans = 0
        self._first_scan_ns = 0
        self._manual = job.manual
        self._exposure = job.exposure
        start_ns = 0
        fault = ""
        if not job.manual:
            self._shift_ns = None
        # In emulated time, a macro's next command is not late merely because the host is slow.
        follows = job.manual and time.monotonic() - self._manual_ended < _FAST_GRACE_S
        due_ns = job.at_ns if job.exact or (self._fast and follows) else max(job.at_ns, received_ns)
        try:
            self._wait_until(due_ns, job.optional)
            self.resets.catch_up(due_ns)
            self.board.rest_until(due_ns)
            start_ns = self.board.now_ns
            self._play(job)
        except Cancelled:
            # What was computed ahead of time never happened.
            self.board.now_ns = min(self.board.now_ns, self.now_ns())
        except Fault as error:
            fault = str(error)
        self.resets.held = False
        self.resets.since_ns = self.board.now_ns
        self._manual_ended = -math.inf
        if job.manual:
            self.resets.since_ns += _MANUAL_HOLD_NS
            self._manual_ended = time.monotonic()
        return Finished(self._scans, start_ns, self._first_scan_ns, fault)

    def _play(self, job: Job) -> None:
        for step in job.steps:
            self._do(step, job.stream)

    def _check_wanted(self) -> None:
        """Raises if the step that is due must not start."""
        self.check()

    def _marked(self, scan: Scan) -> Scan:
        return scan

    def _do(self, step: Step, stream: bool = False) -> None:
        match step:
            case Loop(body=()):
                pass
            case Loop():
                for _ in itertools.count() if step.count is None else range(step.count):
                    for inner in step.body:
                        self._do(inner)
                    if stream and self.finishing:
                        break
            case BlankScan():
                words = np.full(step.words, step.value, np.uint16)
                self._send_scan(Capture(words, self.board.now_ns, self.board.now_ns))
            case RunMain() | ExposeInMain() | ExposeAtRest():
                self._begin(step)
                if isinstance(step, ExposeAtRest):
                    end_ns = self._expose_until(self._started_ns + step.duration_ns)
                    self.board.rest_until(end_ns, step.lit)
                    self.check()
                elif isinstance(step, ExposeInMain):
                    release = partial(self._step_after, step.duration_ns)
                    self._run_main(step.address, release, step.lit)
                else:
                    self._run_main(step.address, self._await_pulse)
                if step.trigger == "consume":
                    with self.changing():
                        self.trigger.arm(self.trigger.mask)

    def _begin(self, step: Timed) -> None:
        """Waits until the step may start."""
        start_ns = max(self._started_ns + step.delay_ns, self.board.now_ns + step.gap_ns)
        self._wait_until(start_ns, droppable=True)
        if step.trigger != "none":
            if self.trigger.set_ns is None:
                self._announce(UNTRIGGERED, start_ns)
                self._wait_for(lambda: self.trigger.set_ns is not None)
                self._announce(TRIGGERED, self.trigger.set_ns or 0)
            start_ns = max(start_ns, self.trigger.set_ns or 0)
        self.board.rest_until(start_ns)
        self._started_ns = start_ns
        if self._shift_ns is None:
            self._shift_ns = self.clock.stepped_ns()
        if step.begins_ns is not None:
            self._exposure_ns = start_ns + step.begins_ns
        if step.label:
            self._announce(step.label, start_ns)

    def _announce(self, label: str, time_ns: int) -> None:
        self._emit(Began(label, time_ns + self.clock.stepped_ns()))

    def _run_main(self, address: int, release: engine.Release, lit: bool = False) -> None:
        """`release` ends each endless call. If `lit`, an outside shutter is open meanwhile."""
        reading_ns = self._started_ns  # or the end of an endless call before the scan
        for piece in self.board.start(address, release):
            open_ns = 0
            if lit and piece.looping:
                open_ns = min(self._timer_ns, piece.node.cycles * self.board.period_ns)
            try:
                for capture in self.board.play(piece, open_ns):
                    self._wait_until(capture.end_ns)
                    self._send_scan(capture)
                    self._first_scan_ns = self._first_scan_ns or reading_ns
                self._wait_until(self.board.now_ns)
                if piece.looping:
                    reading_ns = self.board.now_ns
            except Cancelled:
                self.board.halt(piece, open_ns, self._halted_ns)
                raise

    def _expose_until(self, time_ns: int) -> int:
        """Gives when the wait ended. After a halt, the detector has yet to see that much time."""
        try:
            self._wait_until(time_ns)
        except Cancelled:
            return min(time_ns, self._halted_ns)
        return time_ns

    def _step_after(self, duration_ns: int, first: int, earliest: int) -> engine.Pulse:
        self._exposure_ns = self.board.now_ns
        duration_ns = self._expose_until(self._exposure_ns + duration_ns) - self._exposure_ns
        self._timer_ns = duration_ns
        if not self._halted:
            self._announce(READOUT, self._exposure_ns + duration_ns)
        # Just in time for the call to end with the pass in which the time is up.
        return engine.Pulse(max(earliest, first + duration_ns // self.board.period_ns - 4))

    def _await_pulse(self, first: int, earliest: int) -> engine.Pulse:
        self._looping = True
        self._emit(Looping(self._scans))
        with suppress(Cancelled):
            self._wait_for(lambda: not self._looping)
        end_ns = self._halted_ns if self._halted else self.now_ns()
        cycle = (end_ns - self._started_ns) // self.board.period_ns
        return engine.Pulse(max(earliest, cycle), self._stop_pulsed)

    def _sleep(self, left_ns: int) -> None:
        if self._fast:
            self._offset_ns += left_ns
        else:
            self._changed.wait(min(left_ns * 1e-9, 1))

    def _wait_until(self, time_ns: int, optional: bool = False, droppable: bool = False) -> None:
        with self._changed:
            while True:
                if droppable:
                    self._check_wanted()
                if (left_ns := time_ns - self.now_ns()) <= 0 or self._halted:
                    break
                if optional and self.finishing:
                    raise Cancelled
                self._sleep(left_ns)
        self.lag_ns = 0 if self._fast else max(0, -left_ns)
        self.check()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._halted)
        self.check()

    def _send_scan(self, capture: Capture) -> None:
        """No plan says when the charge of a user's own scan began to gather: its reset does."""
        words, start_ns, end_ns, since_ns, lit_ns = capture
        began_ns = (since_ns if self._manual else None) or self._exposure_ns or start_ns
        if self._shift_ns is None or (self._manual and began_ns != self._last_began_ns):
            self._shift_ns = self.clock.stepped_ns()
        self._last_began_ns = began_ns
        shift_ns = self._shift_ns
        dates_ns = began_ns + shift_ns, start_ns + shift_ns, end_ns + shift_ns
        scan = Scan(self._job_epoch, self._scans, *dates_ns, words, exposure=self._exposure)
        if since_ns is not None and lit_ns is not None:
            scan = replace(scan, lit_ns=lit_ns, dark_ns=start_ns - since_ns)
        self._send(self._marked(scan))
        self._scans += 1
