"""The readings in a stand-in's STATUS: the backplane's, and those of each type of module."""

import math
from collections.abc import Iterator, Mapping

from ioc.controllers.archon.status import SUPPLIES
from sequencer.archon.acf import Acf, as_number
from sequencer.archon.biases import BANKS
from sequencer.archon.modules import HEATER_X, HEATERS, HS, LVDS

Fields = Iterator[tuple[str, str]]

_DIGITAL_LINES = dict.fromkeys((*BANKS["LVLC"].types, *HEATERS), 8) | {HS: 4, LVDS: 4}
_VCPU_REGISTERS = 16
_HS_CHANNELS = 12
_FAN_RPM = 2400
_ROOM_C = 20.0
_NO_SENSOR_C = -273.150016


def backplane_fields(applied: Acf) -> Fields:
    yield "BACKPLANE_TEMP", "30.000"
    for name, volts in SUPPLIES.items():
        yield f"{name}_V", f"{volts:.3f}"
        yield f"{name}_I", "0.100" if volts else "0.000"
    yield "FANTACH", "0" if applied.text("FANDISABLE") == "1" else str(_FAN_RPM)


def module_fields(
    applied: Acf, slot: int, kind: int, biases: Mapping[str, float], powered: bool
) -> Fields:
    """`biases` has the present voltage of every module's channels, by key."""
    module = f"MOD{slot}/"
    yield f"{module}TEMP", "32.000"
    volts = {key: value for key, value in biases.items() if key.startswith(module)}
    if kind == HS:
        for name in "MAG", "OFS":
            for number in range(1, _HS_CHANNELS + 1):
                key = f"{module}{name}_V{number}"
                volts[key] = _setting(applied, key, 0) if powered else 0
    for key, value in volts.items():
        yield key, f"{value:.3f}"
        yield key.replace("_V", "_I"), "0.000"
    if kind in HEATERS:
        for sensor in "ABC" if kind == HEATER_X else "AB":
            yield f"{module}TEMP{sensor}", f"{_temperature_c(applied, module, sensor):.6f}"
        for heater in "AB":
            yield from _heater_fields(applied, f"{module}HEATER{heater}")
    if kind in _DIGITAL_LINES:
        yield f"{module}DINPUTS", "0" * _DIGITAL_LINES[kind]
        for number in range(_VCPU_REGISTERS):
            yield f"{module}VCPU_OUTREG{number}", "0"


def _heater_fields(applied: Acf, heater: str) -> Fields:
    forced = _setting(applied, f"{heater}ENABLE", 1) and _setting(applied, f"{heater}FORCE", 0)
    output_v = _setting(applied, f"{heater}FORCELEVEL", 0) if forced else 0
    yield f"{heater}OUTPUT", f"{output_v:.3f}"
    for term in "PID":
        yield f"{heater}{term}", "0"


def _temperature_c(applied: Acf, module: str, sensor: str) -> float:
    """The target of the heater that follows this sensor, or else the room's temperature.

    A sensor that the configuration does not mention is taken to be unplugged.
    """
    for own_sensor, letter in enumerate("AB"):
        heater = f"{module}HEATER{letter}"
        follows = _setting(applied, f"{heater}SENSOR", own_sensor) == "ABC".index(sensor)
        if follows and _setting(applied, f"{heater}ENABLE", 1) and applied.text(f"{heater}TARGET"):
            return _setting(applied, f"{heater}TARGET", _ROOM_C)
    mentions = f"{module}SENSOR{sensor}", f"{module}HEATER{sensor}SENSORTYPE"
    return _ROOM_C if any(key.startswith(mentions) for key in applied.entries) else _NO_SENSOR_C


def _setting(applied: Acf, key: str, default: float) -> float:
    number = as_number(applied.text(key))
    return default if math.isnan(number) else number
