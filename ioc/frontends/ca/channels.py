"""What a client's channel name refers to: a PV or one of its fields, perhaps through a filter."""

import re
from dataclasses import dataclass

from caproto import AccessRights, ChannelType

from ioc.instrument import Instrument
from ioc.signals.refused import REFUSALS

from . import fields, filters
from .pvs import Peer, Pv, SignalPv
from .readings import Reading

_NAME = re.compile(r"([^.]*)\.?(\w*)(\$?)(.*)", re.S)


@dataclass(frozen=True)
class Channel:
    """`target` takes the puts, if any may be made. `long_text` is the `$` form of a string."""

    pv: Pv
    target: Pv | None
    field: str
    long_text: bool
    filter: filters.Filter

    def now(self) -> Reading:
        return self.filter.apply(self.unfiltered())

    def unfiltered(self) -> Reading:
        reading = self.pv.now()
        if self.field:
            reading = fields.read(self.field, reading, self.pv.name.partition(".")[0])
        if self.long_text and reading.properties.type == ChannelType.STRING:
            return reading.as_characters(self.pv.long_text_bytes())
        return reading

    @property
    def holds_text(self) -> bool:
        reading = self.unfiltered()
        return reading.properties.type == ChannelType.CHAR and isinstance(reading.value, str)

    def rights(self, peer: Peer) -> AccessRights:
        rights = AccessRights.READ if self.pv.may_read(peer) else AccessRights.NO_ACCESS
        if self.target and self.target.may_write(peer):
            rights |= AccessRights.WRITE
        return rights


class Directory:
    """Every PV that this IOC serves: the instrument's signals, then the site's own."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self.site: dict[str, Pv] = {}

    def _pv(self, name: str) -> Pv | None:
        prefix, signals = self._instrument.config.prefix, self._instrument.signals
        if name.startswith(prefix) and (signal := signals.get(name.removeprefix(prefix))):
            return SignalPv(signal, self._instrument)
        return self.site.get(name)

    def find(self, name: str) -> Channel | None:
        match = _NAME.fullmatch(name)
        assert match
        record_name, field, long_text, filter_text = match.groups()
        pv = target = self._pv(f"{record_name}.{field or 'VAL'}")
        derived = ""
        if pv is None:
            pv = target = self._pv(record_name) or self._pv(f"{record_name}.VAL")
            if pv and field not in ("", "VAL"):
                target = pv.field(field)
                if field in fields.FIELDS and not (target and field in fields.LIMIT_SEVERITIES):
                    derived = field
                else:
                    pv = target
        if pv is None:
            return None
        try:
            channel = Channel(pv, target, derived, bool(long_text), filters.parse(filter_text))
        except REFUSALS:
            return None
        return None if long_text and not channel.holds_text else channel
