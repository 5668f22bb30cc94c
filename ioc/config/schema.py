"""The keys of a configuration, and the checks of their values."""

import inspect
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    PositiveFloat,
    PrivateAttr,
    field_validator,
    model_validator,
)

from ioc.compat import stored
from ioc.detectors.kind import DetectorConfig
from ioc.detectors.registry import KINDS
from ioc.signals.refused import Refused
from pixelserver.fits import cards
from pixelserver.link.security import check_endpoint
from pixelserver.messages import Value
from sequencer.detectors.spec import Strict
from sequencer.diagnostics import unknown

from .archon import ArchonConfig
from .scalars import OWN_RULES, card_value, is_null, override_value, typed

log = logging.getLogger(__name__)
BUNDLED = Path(str(files("arrayioc_config")))
PROGRAMS = BUNDLED / "programs"


def _keyword(keyword: str) -> str:
    keyword = cards.checked(keyword, "2000-01-01" if keyword.upper().startswith("DATE") else 0)[0]
    if cards.is_structural(keyword):
        raise Refused(f"{keyword} follows from the data, and cannot be set")
    return keyword


Identifier = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,19}$")]
Keyword = Annotated[str, AfterValidator(_keyword)]
Port = Annotated[int, Field(ge=0, le=65535)]


class Bias(Strict):
    volts: float
    low: float
    high: float
    engineering: bool = True
    below: str | None = None


class RecipeStep(Strict):
    """Runs a main. With `expose`, its endless call, or else a plain wait, lasts AcquireTime."""

    run: str | None = None
    expose: bool = False


class ArrayConfig(DetectorConfig):
    controller: str = "reb"
    archon: Annotated[ArchonConfig | None, OWN_RULES] = None
    program: str = ""
    recipes: list[list[RecipeStep]] = []
    external_shutter: bool = True
    read_main: str = "Read"
    reset_main: str = "Reset"
    background_reset_s: float = Field(1.0, ge=0, le=3600)
    stream: Literal["science", "guider"] = "science"
    temperature: PositiveFloat | str | None = None
    biases: dict[Identifier, Bias] = {}
    buffers: int = Field(32, ge=32, le=256)
    board: str | None = None
    pixelserver: str | None = None
    scans: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _archon(cls, keys: Any) -> Any:
        """The key `archon` chooses the controller. Its detector is generic unless it has a kind."""
        if not (isinstance(keys, dict) and keys.get("archon") is not None):
            return keys
        if keys.get("controller", "archon") != "archon":
            log.warning(
                "controller is %s, but the key `archon` chooses an Archon", keys["controller"]
            )
        archon = keys["archon"]
        if isinstance(archon, dict) and isinstance(values := archon.get("overrides"), dict):
            archon = archon | {"overrides": {k: override_value(k, v) for k, v in values.items()}}
        detector = keys.get("detector") or {}
        if isinstance(detector, dict):
            detector = stored.archons_detector({"kind": "generic"} | detector)
            if (kind := KINDS.get(str(detector["kind"]))) and kind.follows_lines:
                raise Refused(  # before it is asked for keys that would not help
                    f"an Archon cannot read the kind {kind.name}: its controller assembles the "
                    f"frames, but {kind.noun}'s are decoded"
                )
        return keys | {
            "controller": "archon",
            "archon": typed(archon, ArchonConfig),
            "detector": detector,
        }

    @field_validator("detector", mode="before")
    @classmethod
    def _of_its_kind(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        name = str(keys.get("kind", ""))
        if name not in KINDS:
            raise unknown("kind", name, KINDS)
        spec_type = KINDS[name].spec_type
        return spec_type.model_validate(typed(keys, spec_type))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        KINDS[self.detector.kind](self).check(self.biases)
        for bias in self.biases.values():
            if bias.below and bias.below not in self.biases:
                raise Refused(f"there is no bias named {bias.below}")
        self.check_volts({name: bias.volts for name, bias in self.biases.items()})
        if self.board and not self.pixelserver:
            raise Refused("a board on another host needs a pixelserver endpoint to send scans to")
        return self

    def check_volts(self, volts: dict[str, float]) -> None:
        for name, bias in self.biases.items():
            if not bias.low <= volts[name] <= bias.high:
                raise Refused(f"{name} must be from {bias.low:g} to {bias.high:g} V")
            if bias.below and volts[name] >= volts[bias.below]:
                raise Refused(
                    f"{name} ({volts[name]:g} V) must stay below {bias.below} "
                    f"({volts[bias.below]:g} V), or the diodes are forward biased"
                )


class Access(Strict):
    """The client addresses that may write. None lets in all that can reach the IOC."""

    write: list[IPvAnyNetwork] | None = None
    engineering: list[IPvAnyNetwork] | None = None

    def allows(self, address: str | None, engineering: bool) -> bool:
        """A client with no address has write access, and is on no list."""
        if address is None:
            return not engineering or self.engineering is None
        lists = (self.write, self.engineering if engineering else None)
        return all(
            nets is None or any(ip_address(address) in net for net in nets) for nets in lists
        )


class GroupConfig(Strict):
    """A site's PVGroup. `args` go to its constructor."""

    name: str = Field(alias="class", pattern=r"[\w.]+:[\w.]+$")
    prefix: str = ""
    args: Annotated[dict[str, Any], OWN_RULES] = {}
    _words: dict[str, Any] = PrivateAttr({})

    @model_validator(mode="wrap")
    @classmethod
    def _keep_words(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        if not (isinstance(keys, dict) and isinstance(keys.get("args"), dict)):
            return validate(keys)
        group = validate(keys | {"args": typed(keys["args"], dict[str, Any])})
        group._words = keys["args"]
        return group

    def args_for(self, kind: type) -> dict[str, Any]:
        """Each is read as the constructor's annotation asks, or else as its default's type."""
        kinds: dict[str, Any] = {"macros": dict[str, str]}
        for base in reversed(kind.__mro__[:-1]):
            signature = inspect.signature(constructor := vars(base).get("__init__", lambda: None))
            with suppress(NameError, AttributeError):
                signature = inspect.signature(constructor, eval_str=True)
            for name, parameter in signature.parameters.items():
                if (
                    not isinstance(parameter.annotation, str)
                    and parameter.annotation is not parameter.empty
                ):
                    kinds[name] = parameter.annotation
                elif isinstance(parameter.default, str | int | float):
                    kinds[name] = type(parameter.default)
        return {str(name): typed(word, kinds.get(name, Any)) for name, word in self._words.items()}


class Config(Strict):
    format: Annotated[Literal[1], BeforeValidator(lambda text: 1 if text == "1" else text)] = 1
    name: str = "arrayioc"
    prefix: str = Field("ARRAY:", pattern=r"^[A-Za-z0-9_:;<>\[\]{}+-]{0,60}$")
    arrays: dict[Identifier, ArrayConfig] = Field(min_length=1, max_length=64)
    data_dir: Path = Path("data")
    seq_dirs: list[Path] = []
    interface: str = "127.0.0.1"
    command_port: Port | None = None
    display_port: Port | None = None
    display_hosts: list[str] = []
    pvaccess: bool = True
    detectors: list[str] = []
    destinations: list[str] = []
    pvgroups: list[GroupConfig] = []
    car_error: Literal["ERR", "ERROR"] = "ERR"
    header: Annotated[dict[Keyword, Value], OWN_RULES] = {}
    header_pvs: dict[Keyword, str] = {}
    access: Access = Access()
    keys: Path | None = None
    fast: bool = False
    write_timeout_s: PositiveFloat = 30.0
    queue_mb: PositiveFloat = 1500.0

    @property
    def file_stem(self) -> str:
        """Tells this instrument's own files from those of another in the same data folder."""
        return re.sub(r"[^\w-]", "_", f"{self.name}-{self.prefix.rstrip(':')}")

    @model_validator(mode="before")
    @classmethod
    def _know_the_kinds(cls, keys: dict[str, Any]) -> dict[str, Any]:
        names = keys.get("detectors")
        KINDS.load(map(str, names) if isinstance(names, list) else ())
        return keys

    @field_validator("header", mode="before")
    @classmethod
    def _card_values(cls, header: Any) -> Any:
        if not isinstance(header, dict):
            return header
        given = {key: value for key, value in header.items() if value == "" or not is_null(value)}
        return {key: card_value(str(key), value) for key, value in given.items()}

    @field_validator("header")
    @classmethod
    def _cards(cls, header: dict[str, Value]) -> dict[str, Value]:
        return stored.configured_header([cards.checked(*card) for card in header.items()])

    @model_validator(mode="after")
    def _links_are_safe(self) -> Self:
        for name, array in self.arrays.items():
            for key in ("board", "pixelserver", "scans"):
                if endpoint := getattr(array, key):
                    check_endpoint(endpoint, self.keys is not None, f"arrays.{name}.{key}: ")
        return self
