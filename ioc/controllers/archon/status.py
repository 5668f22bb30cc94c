"""What an Archon's STATUS says: power, supplies, temperatures, heaters and biases."""

import re
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from ioc.signals.kinds import NO_YES, Choice, Real
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm, Group, Signal
from sequencer.archon.acf import Acf
from sequencer.archon.biases import BIAS

POWER = Choice("Unknown", "Not configured", "Off", "Partly on", "On", "Standby")
SUPPLIES = {"P2V5": 2.5, "P5V": 5, "P6V": 6, "N6V": -6, "P17V": 17, "N17V": -17, "P35V": 35}
SUPPLIES |= {"N35V": -35, "P100V": 100, "N100V": -100, "USER": 0, "HEATER": 0}
_SUPPLY_TOLERANCE, _BIAS_TOLERANCE_V = 0.15, 0.5
HEATERS, _OF_HEATERS = (5, 11), ("TEMPA", "TEMPB", "HEATERAOUTPUT", "HEATERBOUTPUT")
_NO_READING_C = -273
_VOLTS, _CELSIUS = Real(-200, 200, "V"), Real(-274, 200, "C", 2)
_READINGS = {
    r"BACKPLANE_TEMP|MOD\d+/TEMP[ABC]?": (_CELSIUS, "Temperature"),
    r"MOD\d+/HEATER[AB]OUTPUT": (_VOLTS, "Heater's output"),
    rf"({'|'.join(SUPPLIES)})_V": (_VOLTS, "Supply's voltage"),
    rf"({'|'.join(SUPPLIES)})_I": (Real(-100, 100, "A"), "Supply's current"),
    r"MOD\d+/([LH]V[LH]C|XV[PN])_I\d+": (Real(-1000, 1000, "mA"), "Bias's current"),
}


def pv_name(key: str) -> str:
    return key.replace("/", "_")


class Status:
    """Which readings there are depends on the modules, so most are declared as they are seen."""

    def __init__(
        self,
        group: Group,
        limits: Mapping[str, tuple[float, float]],
        set_bias: Callable[[str, float], Awaitable[None]],
    ) -> None:
        self._own, self._idac = group.sub("archon1:"), group.sub("idac1:")
        self._limits = {
            pv_name(key.replace("\\", "/")).upper(): pair for key, pair in limits.items()
        }
        self._set_bias, self._acf = set_bias, Acf("", {})
        self.state = self._own.status("PowerState_RBV", POWER, "Unknown", "The detector's power")
        self._good = self._own.status(
            "PowerGood_RBV", NO_YES, "No", "Whether the supplies are good"
        )
        self._hot = self._own.status("Overheat_RBV", NO_YES, "No", "Whether it is overheating")
        self._readings: dict[str, Signal[float]] = {}
        self._biases: dict[str, Signal[float]] = {}
        self.adjustable: set[str] = set()
        for key in ("BACKPLANE_TEMP", *(f"{name}_{what}" for name in SUPPLIES for what in "VI")):
            self._declare(key)
        self.lose()

    def _declare(self, key: str) -> None:
        for pattern, (kind, doc) in _READINGS.items():
            if re.fullmatch(pattern, key) and key not in self._readings:
                self._readings[key] = self._own.status(f"{pv_name(key)}_RBV", kind, 0.0, doc)
                self._readings[key].alarm = Alarm.INVALID

    def show_configuration(self, acf: Acf) -> None:
        """A bias can be put only if `limits` has its name or its label."""
        self._acf, unused = acf, set(self._limits)
        for slot, module in acf.modules.items():
            for what in ("TEMP", *(_OF_HEATERS if module in HEATERS else ())) if module else ():
                self._declare(f"MOD{slot}/{what}")
        for key in filter(BIAS.fullmatch, acf.entries):
            name, label = pv_name(key), acf.text(key.replace("_V", "_LABEL"))
            limits = self._limits.get(name) or self._limits.get(pv_name(label).upper())
            unused -= {name, pv_name(label).upper()}
            if key not in self._biases:
                doc = label[:39] or name
                if limits:
                    kind, put = Real(min(limits), max(limits), "V"), partial(self._set_bias, key)
                    self._biases[key] = self._idac.control(
                        name, kind, 0, doc, put, engineering=True
                    )
                    self.adjustable.add(key)
                else:
                    self._biases[key] = self._idac.status(name, _VOLTS, 0, doc)
                self._readings[key] = self._idac.status(f"{name}_RBV", _VOLTS, 0, "As measured")
                self._readings[key].alarm = Alarm.INVALID
            self._biases[key].set(acf.number(key))
        if unused:
            raise Refused(f"limits names {', '.join(sorted(unused))}, but no bias is called that")

    def lose(self) -> None:
        self.state.set("Unknown", Alarm.INVALID)
        for signal in (self._good, self._hot):
            signal.set(signal.value, Alarm.INVALID)
        for reading in self._readings.values():
            reading.set(reading.value, Alarm.INVALID)

    def show(self, status: Mapping[str, str]) -> str:
        """Gives the fault that it shows, if any."""
        if status.get("VALID") != "1":
            self.lose()
            return ""
        state = POWER.check(status.get("POWER", 0))
        self.state.set(state, Alarm.NONE if state in ("On", "Off") else Alarm.MINOR)
        bad, hot = status.get("POWERGOOD") == "0", status.get("OVERHEAT") == "1"
        self._good.set("No" if bad else "Yes", Alarm.MAJOR if bad else Alarm.NONE)
        self._hot.set("Yes" if hot else "No", Alarm.MAJOR if hot else Alarm.NONE)
        for key in status.keys() - self._readings.keys():
            self._declare(key)
        for key, reading in self._readings.items():
            try:
                reading.set(value := float(status[key]), self._alarm(key, value))
            except (KeyError, ValueError):
                reading.set(reading.value, Alarm.INVALID)
        if hot:
            return "the Archon is overheating"
        return "the Archon's power supplies are not good" if bad else ""

    def _alarm(self, key: str, value: float) -> Alarm:
        """A supply that reads 0 is absent, and a bias is judged only while it is on."""
        acf, wrong = self._acf, False
        if "TEMP" in key and value < _NO_READING_C:
            return Alarm.INVALID
        if match := re.fullmatch(r"(MOD\d+)/TEMP([ABC])", key):
            sensor = f"{match[1]}/SENSOR{match[2]}"
            low, high = (
                acf.number(f"{sensor}LOWERLIMIT", -274),
                acf.number(f"{sensor}UPPERLIMIT", 1e3),
            )
            wrong = not low <= value <= high
        elif key in self._biases:
            on = self.state.value == "On" and acf.text(key.replace("_V", "_ENABLE")) != "0"
            wrong = on and abs(value - self._biases[key].value) > _BIAS_TOLERANCE_V
        elif nominal := SUPPLIES.get(key.removesuffix("_V")):
            wrong = bool(value) and abs(value / nominal - 1) > _SUPPLY_TOLERANCE
        return Alarm.MAJOR if wrong else Alarm.NONE
