"""One detector array: its controller, its pixel server and its groups of signals, wired up."""

import logging
from collections.abc import Awaitable, Callable
from functools import partial

from ioc.config.schema import Config
from ioc.controllers.controller import Host
from ioc.controllers.offers import BiasSupply
from ioc.controllers.registry import CONTROLLERS
from ioc.detectors.registry import KINDS
from ioc.link.children import Children
from ioc.link.events import Events
from ioc.signals.signal import Alarm, Group
from pixelserver.messages import FOUND, Card, Failure, Message, Report, Saved, Sent, Shown, Unsaved
from sequencer.diagnostics import unknown

from .calibration import Calibrations
from .camera import Camera
from .datapath import DataPath
from .displays import Displays
from .files import Files
from .ledger import Ledger, Readbacks
from .monitor import StatusMonitor
from .notices import Holds
from .occupancy import Occupancy
from .shutter import Shutter
from .stars.group import Stars
from .stats import Stats

log = logging.getLogger(__name__)
OutsideCards = Callable[[Callable[[str], None]], Awaitable[list[Card]]]
"""Reads cards from other PVs. It is given a function to warn with."""


class Array:
    """One detector, with its controller, its pixel server and its signals."""

    def __init__(
        self,
        name: str,
        site: Config,
        group: Group,
        monitor: StatusMonitor,
        ledger: Ledger,
        children: Children,
    ) -> None:
        self.name = name
        self.group = group
        self.site = site
        self.monitor = monitor
        self.ledger = ledger
        self.config = site.arrays[name]
        self.kind = kind = KINDS[self.config.detector.kind](self.config)
        self.events = Events()
        self.occupancy = Occupancy(name, monitor)
        host = Host(
            name, site, kind, group, children, self.events, self.occupancy.busy, monitor.refusal
        )
        self.number = host.number
        if self.config.controller not in CONTROLLERS:
            raise unknown("controller", self.config.controller, CONTROLLERS)
        self.controller = CONTROLLERS[self.config.controller](host)
        kind.can = kind.can.within(self.controller.can or kind.can)
        self.stats = Stats(group.sub("stats1:"), Stars(group.sub("star1:"), host.busy))
        self.path = path = DataPath(host, self.controller, self.stats)
        self.camera = Camera(group.sub("cam1:"), kind, self.controller, monitor.notices)
        self.displays = Displays(host, self.camera, self.controller, path, self.stats)
        stem = f"{site.name.lower()}_{name}"
        self.files = Files(
            group.sub("fits1:"), stem, path, self.occupancy, self.camera.counter, ledger
        )
        ledger.readbacks[name] = Readbacks(group.sub("cam1:"))
        self.calibration = Calibrations(group.sub("proc1:"), path, self.controller, self.warn)
        self.outside_cards: OutsideCards | None = None
        self.shutter = Shutter(group.sub("cam1:"), self.camera, self.controller)
        self.events.on(Shown, self.displays.show)
        self.events.on(Shown, self.files.on_shown)
        self.events.on(Failure, self.files.on_failure)
        self.events.on(Unsaved, self.files.on_unsaved)
        self.events.on(Saved, self.files.on_saved)
        self.events.on(Saved, self._on_saved)
        self.events.on(Saved, partial(ledger.on_saved, name))
        self.events.on(Sent, ledger.on_sent)
        self.events.on(Unsaved, partial(ledger.on_unsaved, name))
        self.events.on(Report, self._on_report)
        self.events.on(Failure, self._on_failure)
        self.events.on(Message, self.occupancy.pass_on)

    @property
    def biases(self) -> BiasSupply:
        return self.controller.require(self.controller.offers.biases, "biases")

    def _on_saved(self, saved: Saved) -> None:
        if saved.destination == FOUND:
            return
        log.info("%s wrote %s", self.name, saved.path)
        self.monitor.report(f"{saved.destination}{self.number} wrote {saved.path}")

    def warn(self, text: str, holds: Holds | None = None) -> None:
        log.warning("%s: %s", self.name, text)
        self.monitor.report(text)
        if text == self.controller.mismatch:
            holds = self._is_mismatched
        self.camera.say(text, Alarm.MINOR, holds)

    def _is_mismatched(self) -> bool:
        return bool(self.controller.mismatch)

    def _on_report(self, report: Report) -> None:
        if report.warning:
            self.warn(report.text)
        else:
            self.monitor.report(report.text)

    def _on_failure(self, failure: Failure) -> None:
        self.monitor.fail(f"{self.name}: {failure.text}")
        if not self.occupancy.operation:
            self.path.reset(gently=True)
        if self.path.has_died:
            self.ledger.doubt_kept(self.name)
            self.events(Unsaved(0, exposures=()))
