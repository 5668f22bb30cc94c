"""A controller with no timing program, which assembles its own frames."""

import asyncio
import time

import numpy as np
import zmq

from ioc.controllers.controller import Controller
from ioc.controllers.events import Finished
from ioc.exposure.clocking import Clocking, FrameReadout
from ioc.exposure.recipes import Schedule
from ioc.exposure.record import Conditions
from ioc.exposure.steps import ExposeAtRest
from pixelserver.link import wire
from pixelserver.messages import Scan
from sequencer.detectors.layout import ScanFormat

FRAME = ScanFormat(shape=(4, 6))
READOUT_NS = 500_000_000


class Timer(Clocking):
    """It waits for the exposure's time, and then reads one frame."""

    def frame(self):
        return FrameReadout(READOUT_NS / 1e9, FRAME)

    def schedule(self, recipe):
        return Schedule(
            steps=(ExposeAtRest(recipe.time_ns, lit=not recipe.dark),),
            scans=(FRAME,),
            time_ns=recipe.time_ns,
            lead_ns=recipe.time_ns,
            duration_ns=recipe.time_ns + READOUT_NS,
            lit=not recipe.dark,
        )


class Grabber(Controller):
    """Each pixel is its index, plus the exposure's seconds."""

    name = "grabber"
    firmware = "none"
    simulated = False
    clocking = Timer()

    def __init__(self, host):
        super().__init__(host)
        host.kind.suit(nondestructive=False, shape=FRAME.shape)

    def conditions(self, clocking):
        return Conditions(cards=(("GRABBER", True, ""),))

    async def connect(self, receiver):
        self.fibre = zmq.Context.instance().socket(zmq.PUSH)
        self.fibre.connect(receiver.endpoint)

    async def time_ns(self, hold=False):
        return time.time_ns()

    def start(self, job):
        (images,) = job.steps
        (coadds,) = images.body
        (exposing,) = coadds.body
        now = time.time_ns()
        words = np.arange(24, dtype=np.uint16) + exposing.duration_ns // 10**9
        for _ in range(coadds.count):
            scan = Scan(self.epoch, self.scans, now, now, now, words)
            self.fibre.send_multipart(wire.encode(scan))
            self.scans += 1
        return asyncio.create_task(asyncio.sleep(0, Finished(self.scans, now, now)))

    def abort(self, epoch):
        self.epoch, self.scans = epoch, 0
        return asyncio.create_task(asyncio.sleep(0))

    async def close(self):
        self.fibre.close(0)
