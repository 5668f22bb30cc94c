"""The process that stands in for a readout board."""

import logging
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np
import zmq

from ioc.compat import set0
from ioc.controllers.clock import SteadyClock
from ioc.detectors.registry import KINDS
from ioc.exposure.steering import Steer, Steering
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.link import messages as link
from pixelserver.link import names, wire
from pixelserver.link.security import Keys, check_endpoint, connect
from pixelserver.link.service import Service
from pixelserver.messages import Failure, Message, Scan
from pixelserver.refusal import Refusal
from sequencer.detectors import scenes
from sequencer.firmware.board import Board

from . import format1
from . import messages as m
from .steered import SteeredTimeline

log = logging.getLogger(__name__)
_SCAN_BACKLOG = 4
_SEND_TIMEOUT_MS = 20
_RETIRING_S = 5


class _Queued(NamedTuple):
    """A request that waits for the worker."""

    message: Message
    request: int
    epoch: int = 0
    received_ns: int = 0


class BoardService(Service):
    """An emulated board's end of the link.

    Requests that must wait their turn go to a worker thread; the rest are answered here.
    """

    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        super().__init__(endpoint, keys)
        self._worker: _Worker | None = None

    def handle(self, message: Message, request: int) -> None:
        if isinstance(message, m.SetupBoard):
            self._retire()
            self._worker = _Worker(self, message, self._worker)
            self._worker.queue.put(_Queued(message, request))  # it may have a name to look up
            return
        assert self._worker
        timeline = self._worker.timeline
        answer = link.Done()
        match message:
            case link.Ping():
                status = m.BoardStatus(
                    timeline.resets.count, timeline.trigger.outputs, lag_ns=timeline.lag_ns
                )
                self._worker.beat()
                self.reply(request, self._worker.outgoing(status))
                return
            case link.Reset():
                timeline.reset(message.epoch)
            case m.Pulse():
                answer = link.Done(timeline.pulse(message.stop))
            case m.Finish():
                with timeline.changing():
                    timeline.finishing = True
            case Steer():
                try:
                    self.reply(request, timeline.steer(message) or answer)
                except Refused as error:
                    self.reply(request, link.Refused(str(error)))
                return
            case m.Inputs():
                with timeline.changing():
                    timeline.trigger.sense(message.bits, timeline.now_ns())
            case m.Sync(hold=False):
                answer = link.Done(timeline.now_ns())
            case m.Stepped():
                answer = link.Done(timeline.clock.stepped_ns())
            case _:
                if isinstance(message, m.Job):
                    timeline.finishing = False
                    timeline.steering = Steering(message.course) if message.course else None
                self._worker.queue.put(_Queued(message, request, timeline.epoch, timeline.now_ns()))
                return
        self.reply(request, answer)

    def _retire(self) -> None:
        if self._worker:
            self._worker.retired = True
            self._worker.timeline.reset(-1)

    def close(self) -> None:
        self._retire()
        super().close()


class _Worker:
    """The thread that owns the board and its detector, from one SetupBoard to the next."""

    def __init__(self, service: BoardService, setup: m.SetupBoard, last: "_Worker | None") -> None:
        self._service = service
        self._last = last
        self._sound = True
        if (kind := KINDS.get(setup.detector.get("kind", ""))) is None:
            raise Refusal("this board does not know that kind of detector: give it --detector")
        self._spec = kind.spec_type.model_validate(setup.detector)
        self._fibre = service.context.socket(zmq.PUSH)
        self._fibre_lock = threading.Lock()
        self._beat: link.Beat | None = None
        self._fibre.hwm = _SCAN_BACKLOG
        self._fibre.sndtimeo = _SEND_TIMEOUT_MS
        check_endpoint(setup.scans, service.keys is not None)
        clock = SteadyClock()
        self._board = Board(kind.emulator(self._spec), clock.now_ns())
        self.timeline = SteeredTimeline(self._board, setup.fast, self._send, service.emit, clock)
        self._described = False  # a Describe says that the IOC and the pixel server are later ones
        self.queue: SimpleQueue[_Queued] = SimpleQueue()
        self.retired = False
        self._writes = 0
        self._handed_over_ns = last.timeline.now_ns() if last else 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _inherit(self) -> None:
        """Recover sets the board up again for a new pixel server, which clears no detector."""
        last = self._last
        self._last = None
        if last and last._spec == self._spec:
            last._thread.join(_RETIRING_S)
            if last._sound and not last._thread.is_alive():
                last._board.rest_until(self._handed_over_ns)
                self._board.detector.inherit(last._board.detector)

    def _run(self) -> None:
        with self._fibre:
            while not self.retired:
                request = 0
                try:
                    try:
                        message, request, epoch, received_ns = self.queue.get(timeout=0.05)
                    except Empty:
                        self.timeline.resets.catch_up(self.timeline.now_ns())
                        continue
                    answer = self._handle(message, epoch, received_ns)
                except BaseException as error:  # a site's detector runs on this thread
                    answer = self._failed(error, request)
                if request and not self.retired:
                    self._service.emit(answer, request)

    def _failed(self, error: BaseException, request: int) -> Message:
        """A request that is refused has changed nothing. Anything else needs a new SetupBoard."""
        if request and isinstance(error, REFUSALS):
            return link.Refused(str(error))
        if not isinstance(error, REFUSALS):
            log.error("the board failed", exc_info=error)
        self._sound = False
        problem = f"the board failed: {str(error) or repr(error)}"
        self.timeline.resets.setting = m.Background(0, 0)
        if not self.retired:
            self._service.emit(Failure(problem))
        return link.Refused(problem)

    def _handle(self, message: Message, epoch: int, received_ns: int) -> Message:
        board = self._board
        timeline = self.timeline
        match message:
            case m.SetupBoard():
                self._inherit()
                connect(self._fibre, names.resolve(message.scans), self._service.keys)
                return link.Done(link.COMMAND_SET)
            case m.Describe():
                self._described = True
                self._beat = link.Beat(0, 0) if message.beats else None
                self.beat()
                if stream := board.detector.use_stream(message.stream):
                    return link.Stream(*stream)
            case m.Job():
                return timeline.run(format1.from_wire(message), epoch, received_ns)
            case m.Write():
                board.write(message.words)
                board.period_ns = message.period_ns
                self._writes += len(message.words)
                return link.Done(self._writes)
            case m.Read():
                return m.Write(dict(board.memory), board.period_ns)
            case m.Sync():
                timeline.resets.held = True
                return link.Done(max(timeline.now_ns(), board.now_ns))
            case m.Background():
                timeline.resets.change(message, timeline.now_ns())
            case m.ScanMask():
                with timeline.changing():
                    timeline.trigger.arm(message)
            case m.Biases():
                board.detector.set_biases(message.volts)
            case m.Seed():
                board.detector.seed(message.seed)
            case m.Shutter():
                board.rest_until(received_ns)
                board.shutter_open = message.open
            case m.Light():
                board.rest_until(received_ns)
                board.detector.illuminate(self._scene(message), message.ideal, board.now_ns)
            case _:
                raise Refusal(f"a board does not take {type(message).__name__}")
        return link.Done()

    def _scene(self, light: m.Light) -> np.ndarray:
        if light.image is not None:
            return light.image.reshape(self._spec.shape)
        if light.scene == "Stars":
            return scenes.stars(self._spec)
        flux = np.float32(light.flux if light.scene == "Flat" else 0)
        return np.broadcast_to(flux, self._spec.shape)

    def _send(self, scan: Scan) -> None:
        frames = wire.encode(self.outgoing(scan))
        while True:
            try:
                with self._fibre_lock:
                    self._fibre.send_multipart(frames, copy=False)
                    self._beat = self._beat and link.Beat(scan.epoch, scan.number + 1)
                return
            except zmq.Again:
                self.timeline.check()

    def beat(self) -> None:
        """From any thread. A link that is busy or full needs none."""
        if self._fibre_lock.acquire(blocking=False):
            with suppress(zmq.Again):
                if self._beat and not self.retired:
                    self._fibre.send_multipart(wire.encode(self._beat), zmq.DONTWAIT)
            self._fibre_lock.release()

    def outgoing(self, message: Message) -> Message:
        return message if self._described else set0.lowered(message)
