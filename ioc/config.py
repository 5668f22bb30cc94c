"""An instrument's YAML configuration. docs/configuration.md describes it."""

import re
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import (
    AfterValidator,
    Field,
    IPvAnyNetwork,
    PositiveFloat,
    ValidationError,
    field_validator,
    model_validator,
)

from pixelserver.fits import cards
from pixelserver.link.security import check_endpoint
from pixelserver.messages import Value
from sequencer.detectors.spec import AladdinSpec, DetectorSpec
from sequencer.detectors.wiring import Strict
from sequencer.diagnostics import suggest
from sequencer.text import read_text

BUNDLED = Path(str(files("arrayioc_config")))
PROGRAMS = BUNDLED / "programs"
_MAX_NODES, _MAX_DEPTH, _MAX_EXTENDS = 100_000, 30, 8
_PATH_KEYS = ("data_dir", "seq_dirs", "keys")


def _keyword(keyword: str) -> str:
    keyword = cards.checked(keyword, "2000-01-01" if keyword.startswith("DATE") else 0)[0]
    if cards.is_structural(keyword):
        raise ValueError(f"{keyword} follows from the data, and cannot be set")
    return keyword


Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,19}$")]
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


class ArrayConfig(Strict):
    detector: DetectorSpec
    program: str
    channel: str = Field("", pattern=r"^[A-Z]?$")
    filter: str = ""
    biases: dict[Name, Bias] = {}
    recipes: list[list[RecipeStep]] = []
    read_main: str = "Read"
    reset_main: str = "Reset"
    background_reset_s: float = Field(1.0, ge=0, le=3600)
    buffers: int = Field(32, ge=32, le=256)
    board: str | None = None
    pixelserver: str | None = None
    scans: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = [bias.below for bias in self.biases.values() if bias.below]
        if isinstance(self.detector, AladdinSpec):
            needed += self.detector.well_biases
        elif not self.recipes or any(sum(s.expose for s in steps) != 1 for steps in self.recipes):
            raise ValueError("a CCD needs recipes, each with exactly one step that exposes")
        if missing := [name for name in needed if name not in self.biases]:
            raise ValueError(f"there is no bias named {missing[0]}")
        self.check_volts({name: bias.volts for name, bias in self.biases.items()})
        if self.board and not self.pixelserver:
            raise ValueError(
                "a board on another host needs a pixelserver endpoint to send scans to"
            )
        return self

    def check_volts(self, volts: dict[str, float]) -> None:
        for name, bias in self.biases.items():
            if not bias.low <= volts[name] <= bias.high:
                raise ValueError(f"{name} must be from {bias.low:g} to {bias.high:g} V")
            if bias.below and volts[name] >= volts[bias.below]:
                raise ValueError(
                    f"{name} ({volts[name]:g} V) must stay below {bias.below} "
                    f"({volts[bias.below]:g} V), or the diodes are forward biased"
                )


class Access(Strict):
    """The client addresses that may write. None lets in all that can reach the IOC."""

    write: list[IPvAnyNetwork] | None = None
    engineering: list[IPvAnyNetwork] | None = None

    def allows(self, address: str, engineering: bool) -> bool:
        lists = (self.write, self.engineering if engineering else None)
        return all(
            nets is None or any(ip_address(address) in net for net in nets) for nets in lists
        )


class GroupConfig(Strict):
    """A site's PVGroup. `folder` is searched for its module, and `args` go to its constructor."""

    name: str = Field(alias="class", pattern=r"^[\w.]+:[\w.]+$")
    prefix: str = ""
    args: dict[str, Any] = {}
    folder: Path | None = None


class Config(Strict):
    format: Literal[1] = 1
    name: str
    prefix: str = Field(pattern=r"^[A-Za-z0-9_:;<>\[\]{}+-]{0,60}$")
    arrays: dict[Name, ArrayConfig] = Field(min_length=1, max_length=64)
    data_dir: Path = Path("data")
    seq_dirs: list[Path] = []
    interface: str = "127.0.0.1"
    command_port: Port | None = None
    display_port: Port | None = None
    display_hosts: list[str] = []
    pvaccess: bool = True
    pvgroups: list[GroupConfig] = []
    car_error: Literal["ERR", "ERROR"] = "ERR"
    header: dict[Keyword, Value] = {}
    header_pvs: dict[Keyword, str] = {}
    access: Access = Access()
    keys: Path | None = None
    write_timeout_s: PositiveFloat = 30.0

    @field_validator("header")
    @classmethod
    def _cards(cls, header: dict[str, Value]) -> dict[str, Value]:
        return {key: cards.checked(key, value)[1] for key, value in header.items()}

    @model_validator(mode="after")
    def _links_are_safe(self) -> Self:
        for name, array in self.arrays.items():
            for key in ("board", "pixelserver", "scans"):
                if endpoint := getattr(array, key):
                    check_endpoint(endpoint, self.keys is not None, f"arrays.{name}.{key}: ")
        return self


def load_config(name: str, overrides: dict[str, Any] | None = None) -> Config:
    """A YAML file or a bundled instrument. Raises ValueError, naming the key at fault."""
    path = _locate(name, Path())
    try:
        return Config.model_validate(_read(path, 0) | (overrides or {}))
    except ValidationError as error:
        problems = [_describe(dict(problem)) for problem in error.errors()[:10]]
        raise ValueError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def _describe(problem: dict[str, Any]) -> str:
    place = [str(part) for part in problem["loc"] if part not in ("aladdin", "ccd")]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        known = {f.alias or key for m in _models(Strict) for key, f in m.model_fields.items()}
        message = f"unknown key; {suggest(place[-1], known)}".rstrip("; ")
    return f"{'.'.join(place)}: {message}" if place else message


def _models(base: type[Strict]) -> list[type[Strict]]:
    return [base, *(model for child in base.__subclasses__() for model in _models(child))]


def _locate(name: str, folder: Path) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"))}
    if (folder / name).is_file():
        return folder / name
    if name.lower() not in bundled:
        raise ValueError(
            f"{name} is neither a file nor a bundled instrument ({', '.join(bundled)})"
        )
    return bundled[name.lower()]


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, which YAML readers settle silently."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return node


def _read(path: Path, depth: int) -> dict[str, Any]:
    try:
        text = read_text(path)
        data = yaml.load(_untabbed(text), _Loader)
        _check_size(data, [0], 0)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        mixed = len(set(re.findall(r"(?m)^[ \t]", text))) > 1
        problem = f"{error.problem}" + "; the file is indented with both tabs and spaces" * mixed
        raise ValueError(f"{path}:{mark.line + 1 if mark else 1}: {problem}") from None
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise ValueError(f"{path}: cannot read it: {error}") from None
    if not isinstance(data, dict):
        raise ValueError(f"{path}: expected keys and values, such as `prefix:` and `arrays:`")
    data = _anchored(_folded(data), path.absolute().parent)
    if "extends" not in data:
        return data
    if depth == _MAX_EXTENDS:
        raise ValueError(f"{path}: `extends` goes round in a circle, or over {depth} files deep")
    return _merged(_read(_locate(str(data.pop("extends")), path.parent), depth + 1), data)


def _untabbed(text: str) -> str:
    """YAML forbids tabs, which editors put in. Indenting with them is read as 8 columns each."""
    return re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(), text).replace("\t", " ")


def _check_size(data: object, nodes: list[int], depth: int) -> None:
    nodes[0] += 1
    if nodes[0] > _MAX_NODES or depth > _MAX_DEPTH:
        raise ValueError(f"it exceeds the limit of {_MAX_NODES} values or {_MAX_DEPTH} levels")
    for child in (
        data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    ):
        _check_size(child, nodes, depth + 1)


def _folded(data: Any, names: bool = False) -> Any:
    """Keys may be in any case, but for the names that users choose."""
    if isinstance(data, list):
        return [_folded(item) for item in data]
    if not isinstance(data, dict):
        return data
    folded = {key if names else str(key).lower(): value for key, value in data.items()}
    if not names and isinstance(folded.get("kind"), str):
        folded["kind"] = folded["kind"].lower()
    chosen = () if names else ("arrays", "biases", "header", "header_pvs")
    return {
        key: value if key == "args" and not names else _folded(value, key in chosen)
        for key, value in folded.items()
    }


def _anchored(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths count from the file that gives them."""

    def anchor(value: object) -> object:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        return str(folder / Path(value).expanduser()) if isinstance(value, str) else value

    for array in data["arrays"].values() if isinstance(data.get("arrays"), dict) else ():
        if isinstance(array, dict) and (folder / str(array.get("program"))).is_file():
            array["program"] = anchor(array["program"])
    for group in data["pvgroups"] if isinstance(data.get("pvgroups"), list) else ():
        if isinstance(group, dict):
            group["folder"] = anchor(group.get("folder", "."))
    return {key: anchor(value) if key in _PATH_KEYS else value for key, value in data.items()}


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A null removes what the base has."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
        elif value is None:
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged
