"""Runs the jobs that an observer may change while they are under way."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

from ioc.controllers.events import Finished
from ioc.exposure.steering import Actual, Steer, Steering
from ioc.exposure.steps import READOUT, ExposeAtRest, ExposeInMain, Job, RunMain, Step
from pixelserver.messages import Scan
from sequencer.firmware import engine

from .timeline import Cancelled, Timeline


class _Dropped(Exception):
    """The observer has ended the exposure without the coadd under way."""


class SteeredTimeline(Timeline):
    """It plays a job that has a course one coadd at a time, and asks its steering when each ends.

    `steering` is that of the last job to come, which may not have started yet.
    """

    steering: Steering | None = None
    _steering: Steering | None = None  # of the job under way

    def steer(self, steer: Steer) -> Actual | None:
        """None if there is no exposure to change."""
        with self.changing():
            if not self.steering or (self._halted and self._steering is self.steering):
                return None
            steering = copy(self.steering) if steer.trial else self.steering
            steering.apply(steer, self.now_ns())
            return steering.actual

    def run(self, job: Job, epoch: int, received_ns: int) -> Finished:
        self._steering = steering = self.steering if job.course else None
        finished = super().run(job, epoch, received_ns)
        if steering and steering.is_altered:
            return replace(finished, actual=steering.actual)
        return finished

    def _play(self, job: Job) -> None:
        if self._steering:
            self._follow(self._steering, job.coadd)
        else:
            super()._play(job)

    def _do(self, step: Step, stream: bool = False) -> None:
        match step:
            case RunMain(timed=True) if self._steering:
                self._read_on_time(step, self._steering)
            case ExposeInMain(timed=True) | ExposeAtRest(timed=True) if self._steering:
                self._expose_on_time(step, self._steering)
            case _:
                super()._do(step, stream)

    def _marked(self, scan: Scan) -> Scan:
        if not self._steering:
            return scan
        with self._changed:
            return replace(scan, **self._steering.mark()._asdict())

    def _follow(self, steering: Steering, coadd: tuple[Step, ...]) -> None:
        with suppress(_Dropped):
            while not steering.is_over:
                for step in coadd:
                    self._do(step)
            return
        with self._changed:
            steering.is_over = True
        self._send(Scan.ending(self._job_epoch, self._scans, self._exposure))
        self._scans += 1

    def _await_time(self, steering: Steering, soonest_ns: int = 0) -> int | None:
        """Waits until the coadd's time is up, and gives when that was. None if it is paused."""
        while True:
            with self._changed:
                self._check_wanted()
                if (due_ns := steering.due_ns) is None:
                    return None
                due_ns = max(due_ns, soonest_ns)
                if self.now_ns() >= due_ns:
                    steering.end_timer(steering.elapsed_ns(due_ns))
                    return due_ns
                self._sleep(due_ns - self.now_ns())

    def _check_wanted(self) -> None:
        self.check()
        if self._steering and not (self._steering.wants_coadd or self._steering.is_over):
            raise _Dropped

    def _read_on_time(self, step: RunMain, steering: Steering) -> None:
        """The read with which the time is up, and in a ramp those before it."""
        course = steering.course
        planned_ns = max(self._started_ns + step.delay_ns, self.board.now_ns)
        steering.start_timer(planned_ns - (course.spacing_ns or course.time_ns))
        is_last = not course.spacing_ns
        if is_last:
            start_ns = self._await_time(steering, self.board.now_ns) or planned_ns
            self._begin(replace(step, delay_ns=start_ns - self._started_ns))
            self._run_main(step.address, self._await_pulse)
        while not is_last:
            self._begin(replace(step, label=""))
            with self._changed:
                elapsed_ns = steering.elapsed_ns(self._started_ns)
                if is_last := elapsed_ns > steering.time_ns - course.spacing_ns // 2:
                    steering.end_timer(elapsed_ns)
            if is_last and step.label:
                self._announce(step.label, self._started_ns)
            self._run_main(step.address, self._await_pulse)

    def _expose_on_time(self, step: ExposeAtRest | ExposeInMain, steering: Steering) -> None:
        """A pause stops the main, which closes its shutter, and the main is then started again."""
        self._begin(step)
        self._exposure_ns = self._started_ns
        while True:
            if isinstance(step, ExposeInMain):
                release = partial(self._step_on_time, steering)
                self._run_main(step.address, release, step.lit)
            else:
                steering.start_timer(self.board.now_ns)
                self.board.rest_until(self._integrate(steering), step.lit)
            self._check_wanted()
            if not steering.is_timing:
                return
            self._wait_for(lambda: steering.paused_at_ns is None)
            self.board.rest_until(steering.resumed_ns)

    def _integrate(self, steering: Steering) -> int:
        """Gives when the light ended: at the coadd's end, or at a pause, a drop or a halt."""
        try:
            end_ns = self._await_time(steering, self.board.now_ns)
        except Cancelled:
            return self._halted_ns
        except _Dropped:
            return self.now_ns()
        return end_ns or steering.paused_at_ns or self.now_ns()

    def _step_on_time(self, steering: Steering, first: int, earliest: int) -> engine.Pulse:
        began_ns = self.board.now_ns
        if not steering.is_timing:
            self._exposure_ns = began_ns
        steering.start_timer(began_ns)
        end_ns = self._integrate(steering)
        if not steering.is_timing:
            self._announce(READOUT, end_ns)
        self._timer_ns = end_ns - began_ns
        cycle = max(earliest, first + self._timer_ns // self.board.period_ns - 4)
        return engine.Pulse(cycle, stop=steering.is_timing and not self._halted)
