"""An Archon's biases: their PVs, their limits, and whether they are what the PVs say."""

import math
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

from ioc.config.archon import ArchonConfig
from ioc.signals.kinds import Real
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm, Control, Group, Signal
from pixelserver.messages import Card
from sequencer.archon.acf import Acf, as_number
from sequencer.archon.biases import BANKS, Bias, biases_in, called, no_such_bias, script_levels
from sequencer.diagnostics import ProgramError

_VOLTS = Real(-200, 200, "V")
_TOLERANCE = 0.02  # of the voltage, where that is more than the configured tolerance
_IN_KEYWORDS = {"LVLC": "LL", "LVHC": "LH", "HVLC": "HL", "HVHC": "HH", "XVP": "XP", "XVN": "XN"}


class Biases:
    """Each PV shows the voltage in the controller's memory, or is INVALID.

    `limits` has the range of each bias that may be put, by key. Those in `doubted` had a put cut
    short, so their memory may not have been applied.
    """

    def __init__(
        self,
        group: Group,
        config: ArchonConfig,
        file: Acf | None,
        put: Callable[[str, float], Awaitable[None]],
    ) -> None:
        self.doubted: set[str] = set()
        self._group, self._config, self._file, self._put = group, config, file, put
        self._signals: dict[str, tuple[Signal[float], Signal[float]]] = {}
        self._measured: dict[str, float] = {}
        self._attached = self._on = False
        self._take(file or Acf("", {}))
        if file and self._unknown:
            raise Refused(self._unknown[0])

    def attach(self, memory: Acf) -> None:
        self._attached = True
        self._take(memory)

    def detach(self) -> None:
        self._attached = False
        self.measure({}, on=False)

    def _take(self, acf: Acf) -> None:
        self._acf, self.by_key = acf, biases_in(acf)
        self._levels: dict[str, set[float]] = {}
        with suppress(ProgramError):  # the controller could not have applied such a script
            self._levels = script_levels(acf)
        self.limits: dict[str, tuple[float, float]] = {}
        self._unknown: list[str] = []
        for name, pair in self._config.limits.items():
            found = called(acf, name) or (called(self._file, name) if self._file else [])
            if not any(bias.key in self.by_key for bias in found):
                self._unknown.append(f"limits: {no_such_bias(acf, name)}")
            for bias in found:
                bank = BANKS[bias.bank]
                low, high = self.limits.get(bias.key, (bank.low_v, bank.high_v))
                self.limits[bias.key] = max(low, min(pair)), min(high, max(pair))
        for key, bias in self.by_key.items():
            if key not in self._signals:
                self._declare(bias)
        self._show()

    def _declare(self, bias: Bias) -> None:
        doc = bias.label[:39] or bias.name
        setpoint: Signal[float]
        if bias.key in self.limits:
            kind, put = Real(*self.limits[bias.key], "V"), partial(self._put, bias.key)
            setpoint = self._group.control(bias.name, kind, 0.0, doc, put, engineering=True)
        else:
            setpoint = self._group.status(bias.name, _VOLTS, 0.0, doc)
        readback = self._group.status(f"{bias.name}_RBV", _VOLTS, 0.0, "As measured")
        self._signals[bias.key] = setpoint, readback

    def measure(self, status: Mapping[str, str], on: bool) -> None:
        """Takes the voltages from a valid reply to STATUS."""
        readings = {key: as_number(status.get(key, "")) for key in self._signals}
        self._measured = {key: volts for key, volts in readings.items() if not math.isnan(volts)}
        self._on = on
        self._show()

    def _show(self) -> None:
        for key, (setpoint, readback) in self._signals.items():
            bias = self.by_key.get(key)
            astray = bias is not None and self._astray(bias)
            if key in self._measured:
                readback.set(self._measured[key], Alarm.MAJOR if astray else Alarm.NONE)
            else:
                readback.set(readback.value, Alarm.INVALID)
            if bias is None or math.isnan(bias.volts):
                setpoint.set(0.0, Alarm.INVALID)
            elif astray:
                setpoint.set(self._measured[key], Alarm.INVALID)
            elif not (self._attached and self._fitted(bias) and (bias.enabled or not bias.volts)):
                setpoint.set(bias.volts, Alarm.INVALID)
            else:
                setpoint.set(bias.volts, Alarm.MAJOR if self._beyond_limits(bias) else Alarm.NONE)

    def _fitted(self, bias: Bias) -> bool:
        return self._acf.modules.get(bias.slot) in BANKS[bias.bank].types

    def _outputs(self, bias: Bias) -> set[float]:
        """Every voltage that it takes while the power is on."""
        if not (bias.enabled and self._fitted(bias)):
            return {0.0}
        return {bias.volts, *self._levels.get(bias.key, ())}

    def _astray(self, bias: Bias) -> bool:
        """An output that is not enabled floats, so it is not judged."""
        if not (self._on and bias.enabled and bias.key in self._measured):
            return False
        outputs = self._outputs(bias)
        margin = max(self._config.bias_tolerance_v, _TOLERANCE * max(map(abs, outputs)))
        low, high = min(outputs) - margin, max(outputs) + margin
        if bias.key in self.limits and not self._beyond_limits(bias):
            lowest, highest = self.limits[bias.key]
            low, high = max(low, lowest - margin / 2), min(high, highest + margin / 2)
        return bias.key in self.doubted or not low <= self._measured[bias.key] <= high

    def _beyond_limits(self, bias: Bias) -> str:
        if bias.key not in self.limits:
            return ""
        low, high = self.limits[bias.key]
        if low > high:
            return f"{bias} has limits that contradict each other or its module's range"
        limits = f"outside its limits of {low:g} to {high:g} V"
        if not low <= bias.volts <= high:
            return f"{bias} is {bias.volts:g} V, {limits}"
        for volts in sorted(self._outputs(bias)):
            if not low <= volts <= high:
                cause = "the script takes it"
                if not (bias.enabled and self._fitted(bias)):
                    cause = "it is not enabled, or has no module, which leaves it"
                return f"{bias}: {cause} to {volts:g} V, {limits}"
        return ""

    @property
    def slots(self) -> list[int]:
        """Those of the modules that make biases."""
        types = {kind for bank in BANKS.values() for kind in bank.types}
        return sorted(slot for slot, kind in self._acf.modules.items() if kind in types)

    def require_adjustable(self, key: str, volts: float) -> None:
        bias = self.by_key.get(key)
        if bias is None or key not in self.limits:
            raise Refused("the Archon's configuration has no such bias with limits now")
        if not (bias.enabled and self._fitted(bias)):
            raise Refused(f"{bias} is not enabled, or has no module")
        Real(*self.limits[key], "V").check(volts)

    def objections(self) -> list[str]:
        """Why the biases in memory must not be applied."""
        return [*self._unknown, *filter(None, map(self._objection, self.by_key.values()))]

    def _objection(self, bias: Bias) -> str:
        bank = BANKS[bias.bank]
        if bias.key in self._acf.clashes:
            return f"{bias} is in the Archon's memory twice, with different values"
        if self._fitted(bias) and not bank.low_v <= bias.volts <= bank.high_v:
            span = f"{bank.low_v:g} to {bank.high_v:g} V"
            return f"{bias} is {self._acf.text(bias.key)[:20]!r}, but its module gives {span}"
        for volts in self._outputs(bias):
            if not bank.low_v <= volts <= bank.high_v:
                return f"the script takes {bias} to {volts:g} V, which its module cannot give"
        return self._beyond_limits(bias)

    def others_at_fault(self, key: str) -> list[str]:
        """What applying this bias's module would do wrong to its other channels."""
        slot = self.by_key[key].slot
        others = [bias for bias in self.by_key.values() if bias.slot == slot and bias.key != key]
        return [fault for b in others if (fault := self._objection(b) or self._disagreement(b))]

    def disagreements(self) -> list[str]:
        return list(filter(None, map(self._disagreement, self.by_key.values())))

    def _disagreement(self, bias: Bias) -> str:
        if not self._astray(bias):
            return ""
        if bias.key in self.doubted:
            return f"a put to {bias} was cut short: put it again, or turn the power off"
        return f"{bias} measures {self._measured[bias.key]:g} V, but is set to {bias.volts:g} V"

    def faults(self) -> list[str]:
        """What is wrong with the voltages that are on the detector now."""
        beyond = map(self._beyond_limits, self.by_key.values()) if self._on else ()
        return [*self.disagreements(), *filter(None, beyond)]

    @property
    def adjustable(self) -> set[str]:
        return {
            key for key, (setpoint, _) in self._signals.items() if isinstance(setpoint, Control)
        }

    def cards(self) -> Iterator[Card]:
        """For each bias that is in use."""
        for key, bias in self.by_key.items():
            if key in self._measured and bias.enabled and (bias.label or bias.volts):
                keyword = f"M{bias.slot:02d}{_IN_KEYWORDS[bias.bank]}{bias.channel:02d}"
                label = bias.label.encode("ascii", "replace").decode()[:30] or bias.name
                yield keyword, self._measured[key], f"[V] {label}, measured"
