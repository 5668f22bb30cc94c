"""Plans and records for small detectors, made with no IOC."""

import sequencer
from ioc.config.loading import load_config
from ioc.controllers.reb.clocking import RebClocking
from ioc.detectors.registry import KINDS
from ioc.exposure.cards import Part
from ioc.exposure.record import Conditions, Record
from ioc.exposure.settings import Settings
from sequencer.driver import Loadout

from . import lab, small

CONDITIONS = Conditions(ideal=True, volts={"VDDUC": -4.0, "VDETCOM": -3.4}, program="words")


class Planner:
    def __init__(self, name, wiring, source):
        config = load_config(name).arrays["A1"]
        config = config.model_copy(update={"detector": lab.spec(name, wiring)})
        self.kind = KINDS[config.detector.kind](config)
        self.clocking = RebClocking(Loadout.of(sequencer.compile_text(source)), self.kind, config)

    def plan(self, **settings):
        response = self.kind.response(
            self.clocking, self.kind.frame(self.clocking).scan, CONDITIONS
        )
        return self.kind.plan(Settings(**settings), self.clocking, response)

    def part(self, number=1, site_cards=(), instrument="LAB", **settings):
        record = Record(self.plan(**settings), CONDITIONS, instrument, number, site_cards)
        return Part(record, self.kind.layout)


def infrared():
    return Planner("nici", {"size": small.SIZE}, small.aladdin_source())


def ccd():
    wiring = {"rows": small.ROWS, "columns": small.COLUMNS}
    return Planner("lsst-e2v", wiring, small.ccd_source("e2v"))
