"""What an Archon's STATUS says: power, supplies, temperatures and heaters."""

import math
import re
from collections.abc import Iterator, Mapping
from enum import StrEnum

from ioc.signals.kinds import NO_YES, Choice, Real, Text
from ioc.signals.signal import Alarm, Group, Signal
from pixelserver.messages import Card
from sequencer.archon.acf import Acf, as_number
from sequencer.archon.modules import HEATER_X, HEATERS

from .biases import Biases
from .wire import Wire

SUPPLIES = {"P2V5": 2.5, "P5V": 5, "P6V": 6, "N6V": -6, "P17V": 17, "N17V": -17, "P35V": 35}
SUPPLIES |= {"N35V": -35, "P100V": 100, "N100V": -100, "USER": 0, "HEATER": 0}
_SUPPLY_TOLERANCE = 0.15
_OF_HEATERS = ("TEMPA", "TEMPB", "HEATERAOUTPUT", "HEATERBOUTPUT")
_NO_READING_C = -273
_VOLTS, _CELSIUS = Real(-200, 200, "V"), Real(-274, 200, "C", 2)
_READINGS = {
    r"BACKPLANE_TEMP|MOD\d+/TEMP[ABC]?": (_CELSIUS, "Temperature"),
    r"MOD\d+/HEATER[AB]OUTPUT": (_VOLTS, "Heater's output"),
    rf"({'|'.join(SUPPLIES)})_V": (_VOLTS, "Supply's voltage"),
    rf"({'|'.join(SUPPLIES)})_I": (Real(-100, 100, "A"), "Supply's current"),
    r"MOD\d+/([LH]V[LH]C|XV[PN])_I\d+": (Real(-1000, 1000, "mA"), "Bias's current"),
}


class PowerState(StrEnum):
    """In the order of STATUS's numbers."""

    UNKNOWN = "Unknown"
    NOT_CONFIGURED = "Not configured"
    OFF = "Off"
    PARTLY_ON = "Partly on"
    ON = "On"
    STANDBY = "Standby"


class Status:
    """The controller's readings. They depend on its modules, so most are declared when seen."""

    def __init__(self, group: Group, wire: Wire, biases: Biases) -> None:
        self._group, self._wire, self.biases = group, wire, biases
        self._acf = Acf("", {})
        states = Choice(*PowerState)
        self.state = group.status("PowerState_RBV", states, "Unknown", "The detector's power")
        self._good = group.status("PowerGood_RBV", NO_YES, "No", "Whether the supplies are good")
        self._hot = group.status("Overheat_RBV", NO_YES, "No", "Whether it is overheating")
        self.log = group.status("Log_RBV", Text(), "", "The newest line of its log")
        self._readings: dict[str, Signal[float]] = {}
        for key in ("BACKPLANE_TEMP", *(f"{name}_{what}" for name in SUPPLIES for what in "VI")):
            self._declare(key)
        self.lose()

    def _declare(self, key: str) -> None:
        for pattern, (kind, doc) in _READINGS.items():
            if key not in self._readings and re.fullmatch(pattern, key):
                name = f"{key.replace('/', '_')}_RBV"
                self._readings[key] = self._group.status(name, kind, 0.0, doc)
                self._readings[key].alarm = Alarm.INVALID

    def expect(self, acf: Acf) -> None:
        """Takes the sensors' limits from a configuration, and declares its modules' readings."""
        self._acf = acf
        for slot, module in acf.modules.items():
            keys = ["TEMP"] if module else []
            if module in HEATERS:
                keys += _OF_HEATERS
            if module == HEATER_X:
                keys.append("TEMPC")
            for key in keys:
                self._declare(f"MOD{slot}/{key}")

    def lose(self) -> None:
        self.state.set(PowerState.UNKNOWN, Alarm.INVALID)
        for signal in (self._good, self._hot):
            signal.set(signal.value, Alarm.INVALID)
        for reading in self._readings.values():
            reading.set(reading.value, Alarm.INVALID)
        self.biases.measure({}, on=False)

    async def read(self) -> str:
        """Asks for the status and shows it. Gives the controller's own fault, if it has one."""
        status = await self._wire.status()
        if status.get("VALID") != "1":
            self.lose()
            return ""
        states = {str(number): state for number, state in enumerate(PowerState)}
        state = states.get(status.get("POWER", ""), PowerState.UNKNOWN)
        bad, hot = status.get("POWERGOOD") == "0", status.get("OVERHEAT") == "1"
        self._good.set("No" if bad else "Yes", Alarm.MAJOR if bad else Alarm.NONE)
        self._hot.set("Yes" if hot else "No", Alarm.MAJOR if hot else Alarm.NONE)
        self._show_readings(status)
        self.biases.measure(status, on=state is PowerState.ON)
        settled = state in (PowerState.ON, PowerState.OFF)
        self.state.set(state, Alarm.NONE if settled else Alarm.MINOR)
        if hot:
            return "the Archon is overheating"
        return "the Archon's power supplies are not good" if bad else ""

    def _show_readings(self, status: Mapping[str, str]) -> None:
        for key in status.keys() - self._readings.keys():
            self._declare(key)
        for key, reading in self._readings.items():
            if math.isnan(value := as_number(status.get(key, ""))):
                reading.set(reading.value, Alarm.INVALID)
            else:
                reading.set(value, self._alarm(key, value))

    def _alarm(self, key: str, value: float) -> Alarm:
        """A supply that reads 0 is absent. A sensor's limit that is no number is NaN, and none."""
        wrong = False
        if "TEMP" in key and value < _NO_READING_C:
            return Alarm.INVALID
        if match := re.fullmatch(r"(MOD\d+)/TEMP([ABC])", key):
            sensor = f"{match[1]}/SENSOR{match[2]}"
            low, high = (as_number(self._acf.text(f"{sensor}{e}LIMIT")) for e in ("LOWER", "UPPER"))
            wrong = value < low or value > high
        elif nominal := SUPPLIES.get(key.removesuffix("_V")):
            wrong = bool(value) and abs(value / nominal - 1) > _SUPPLY_TOLERANCE
        return Alarm.MAJOR if wrong else Alarm.NONE

    def cards(self) -> Iterator[Card]:
        """Each temperature that has a reading."""
        for key, reading in sorted(self._readings.items()):
            if reading.alarm is Alarm.INVALID:
                continue
            if key == "BACKPLANE_TEMP":
                yield "BPTEMP", reading.value, "[Celsius] the Archon's backplane"
            elif match := re.fullmatch(r"MOD(\d\d?)/TEMP([ABC]?)", key):
                slot, sensor = int(match[1]), match[2]
                label = self._acf.text(f"MOD{slot}/SENSOR{sensor}LABEL")
                what = label.encode("ascii", "replace").decode()[:30]
                what = what or (f"sensor {sensor} of module {slot}" if sensor else f"module {slot}")
                yield f"M{slot:02d}TEMP{sensor}", reading.value, f"[Celsius] {what}"
