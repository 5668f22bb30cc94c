"""A controller with no program, which assembles its own frames, and the kind that goes with it."""

import asyncio
import time

import numpy as np
import zmq

from ioc.controllers.controller import Controller
from ioc.controllers.events import Finished
from ioc.detectors.kind import DetectorKind, FrameReadout
from ioc.exposure import sampling
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.steps import ExposeAtRest
from pixelserver.link import wire
from pixelserver.messages import Scan
from sequencer.detectors.layout import ScanFormat
from sequencer.detectors.spec import DetectorSpec

FRAME = ScanFormat(shape=(4, 6), pixels=np.arange(24, dtype=np.int32))


class FrameSpec(DetectorSpec):
    @property
    def shape(self):
        return FRAME.shape


class Frames(DetectorKind):
    name, spec_type = "frames", FrameSpec

    def frame(self, clocking):
        return FrameReadout(0.5, clocking)

    def response(self, clocking, scan, conditions):
        return Response((1.0,), 2.0, 65535)

    def plan(self, settings, clocking, response):
        steps = (ExposeAtRest(settings.time_ns, lit=True),)
        return Plan(
            settings, clocking, response, steps, (sampling.as_read(clocking, settings, response),)
        )


class Grabber(Controller):
    """Each pixel is its index, plus the exposure's seconds."""

    name, firmware, simulated, clocking = "grabber", "none", False, FRAME

    def conditions(self, clocking):
        return Conditions(cards=(("GRABBER", True, ""),))

    async def connect(self, receiver):
        self.fibre = zmq.Context.instance().socket(zmq.PUSH)
        self.fibre.connect(receiver.endpoint)

    async def time_ns(self, hold=False):
        return time.time_ns()

    def start(self, job):
        ((exposing,),) = (loop.body for loop in job.steps)
        now, words = time.time_ns(), FRAME.pixels + exposing.duration_ns // 10**9
        self.fibre.send_multipart(wire.encode(Scan(self.epoch, self.scans, now, now, now, words)))
        self.scans += 1
        return asyncio.create_task(asyncio.sleep(0, Finished(self.scans, now, now)))

    def abort(self, epoch):
        self.epoch, self.scans = epoch, 0
        return asyncio.create_task(asyncio.sleep(0))

    async def close(self):
        self.fibre.close(0)
