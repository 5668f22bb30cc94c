"""The keys under `archon:`, and the profiles that say how a timing script is driven."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import yaml
from pydantic import (
    AfterValidator,
    Field,
    FiniteFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from ioc.signals.refused import Refused
from sequencer.detectors.spec import Strict
from sequencer.diagnostics import unknown

_BUNDLED = Path(str(files("arrayioc_config")))
_STEP = re.compile(
    r"(\w+)(\??)=([0-9]{1,7}|TIME|MULTIPLIER|FRAMES|READS)|(?:HOLD|RELEASE|RESET)TIMING"
)


class StepParts(NamedTuple):
    """A profile's step that sets a parameter. The other steps have no name."""

    name: str
    optional: bool
    value: str


def parts_of(step: str) -> StepParts:
    name, equals, value = step.partition("=")
    return StepParts(name.rstrip("?") if equals else "", name.endswith("?"), value)


def bundled_profiles() -> dict[str, dict[str, Any]]:
    return dict(yaml.safe_load((_BUNDLED / "profiles" / "archon.yaml").read_text()))


def _step(text: str) -> str:
    if not _STEP.fullmatch(step := text.replace(" ", "").upper()):
        verbs = "HOLDTIMING, RELEASETIMING, RESETTIMING"
        raise Refused(f"a step is {verbs}, or Name= a number, time, multiplier, frames or reads")
    return step


Steps = tuple[Annotated[str, AfterValidator(_step)], ...]


class Profile(Strict):
    """How a timing script is driven. docs/reference/archon-scripts.md describes the keys."""

    idle: dict[str, Annotated[int, Field(ge=0, le=1_000_000)]] = {}
    start: Steps
    fowler: Steps = ()
    finish: Steps = ()
    abort: Steps = ()
    read_now: Steps = ()
    pause: Steps = ()
    resume: Steps = ()
    retime: Steps = ()
    waits: tuple[str, ...] = ("NoIntMS", "NoIntMul")
    longest_delay_s: PositiveFloat = 30
    time_unit_s: PositiveFloat | None = None
    shutter: bool = True
    nondestructive: bool = False
    patience_s: PositiveFloat = 5


class ArchonConfig(Strict):
    host: str = ""
    port: int = Field(4242, ge=1, le=65535)
    standin: bool = False
    acf: str = ""
    profile: Profile
    load: bool = False
    mode: str = ""
    repeated: Literal["first", "last"] | None = None
    overrides: dict[str, str | int | float] = {}
    check_modules: bool = True
    limits: dict[str, tuple[FiniteFloat, FiniteFloat]] = {}
    bias_tolerance_v: PositiveFloat = 0.5
    timeout_s: PositiveFloat = 5

    @field_validator("profile", mode="before")
    @classmethod
    def _bundled(cls, profile: Any) -> Any:
        """A name stands for a bundled profile. So does `like`, beside keys that change it."""
        keys = {"like": profile} if isinstance(profile, str) else profile
        if not (isinstance(keys, dict) and "like" in keys):
            return keys
        known, name = bundled_profiles(), str(keys["like"])
        if name.lower() not in known:
            raise unknown("profile", name, known)
        return known[name.lower()] | {key: value for key, value in keys.items() if key != "like"}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.host or self.standin):
            raise Refused("host must be given: it has no default, and an ACF's IP is never used")
        if self.load and not self.acf:
            raise Refused("load needs an acf")
        return self

    @property
    def acf_path(self) -> Path:
        """The configuration's reader has made it absolute, unless it is a bundled file's name."""
        bundled = _BUNDLED / "programs" / self.acf
        return bundled if bundled.is_file() else Path(self.acf)
