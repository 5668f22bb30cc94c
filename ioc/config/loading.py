"""Reads a configuration's YAML, as people save it, with the files that it extends."""

import logging
import re
from pathlib import Path
from typing import Any, TypeGuard

import yaml
from pydantic import ValidationError

from ioc.signals.refused import Refused
from sequencer.detectors.spec import Strict
from sequencer.diagnostics import suggest
from sequencer.text import read_text

from .scalars import Word, is_null, number, typed
from .schema import BUNDLED, PROGRAMS, Config

log = logging.getLogger(__name__)
_MAX_NODES, _MAX_DEPTH, _MAX_EXTENDS = 100_000, 30, 8
_PATH_KEYS = ("data_dir", "seq_dirs", "keys")
_NOT_SHARED = "slot", "board", "pixelserver", "scans"
_QUOTE_A_HASH = "put quotes round text that starts with #"
_PLAIN_TYPES = ("bool",), ("int",), ("str",)
_TYPES = *_PLAIN_TYPES, ("float",), ("constrained-float",)


def load_config(name: str, overrides: dict[str, Any] | None = None) -> Config:
    """A YAML file or a bundled instrument. Raises Refused, naming the key at fault."""
    path = _locate(name, Path())
    try:
        return Config.model_validate(typed(_read(path, 0), Config) | (overrides or {}))
    except ValidationError as error:
        problems: dict[str, str] = {}
        # Each type that a value may have gives its own complaint. A number's says most.
        for problem in sorted(error.errors(), key=lambda e: e["loc"][-1:] in _PLAIN_TYPES):
            problems.setdefault(*_describe(dict(problem)))
        lines = [": ".join(filter(None, (str(path), *problem))) for problem in problems.items()]
        raise Refused("\n".join(lines[:10])) from None


def _describe(problem: dict[str, Any]) -> tuple[str, str]:
    """The key at fault, and what is wrong with it."""
    place = [str(part) for part in problem["loc"]]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        known = {f.alias or key for m in _models(Strict) for key, f in m.model_fields.items()}
        message = f"unknown key; {suggest(place[-1], known)}".rstrip("; ")
        return ".".join(place), message
    if problem["loc"][-1:] in _TYPES:
        place.pop()
        if isinstance(problem["input"], list | dict):
            message = "expected one value; put quotes round text that starts with [ or {"
    if problem["input"] is None:
        message = f"it has no value; {_QUOTE_A_HASH}"
    return ".".join(place), message


def _models(base: type[Strict]) -> list[type[Strict]]:
    return [base, *(model for child in base.__subclasses__() for model in _models(child))]


def _locate(name: str, folder: Path) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"))}
    if (folder / name).is_file():
        return folder / name
    if name.lower() not in bundled:
        raise Refused(f"{name} is neither a file nor a bundled instrument ({', '.join(bundled)})")
    return bundled[name.lower()]


class _Loader(yaml.SafeLoader):
    """Leaves unquoted scalars as Words. Refuses a key given twice, in any case but under `args`."""

    _in_args = False

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0] and value != "<<":
            return "!word"
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def compose_node(self, parent: Any, index: Any) -> Any:
        outer = self._in_args
        self._in_args |= isinstance(index, yaml.ScalarNode) and index.value.lower() == "args"
        node = super().compose_node(parent, index)
        self._in_args = outer
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), dict[str, str]()
        for key, _ in node.value:
            name = str(key.value)
            folded = name if self._in_args else name.lower()
            if folded in seen:
                first = "" if seen[folded] == name else f", first as {seen[folded]}"
                problem = f"{name} is given twice{first}"
                raise yaml.MarkedYAMLError(None, None, problem, key.start_mark)
            seen[folded] = name
        return node


def _tagged_number(_: _Loader, node: Any) -> int | float:
    """`!!int 030` is decimal too."""
    if (value := number(str(node.value))) is None:
        raise yaml.MarkedYAMLError(None, None, f"{node.value} is not a number", node.start_mark)
    return float(value) if node.tag.endswith("float") else value


_Loader.add_constructor("!word", lambda _, node: Word(node.value))
_Loader.add_constructor("tag:yaml.org,2002:int", _tagged_number)
_Loader.add_constructor("tag:yaml.org,2002:float", _tagged_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: str(node.value))


def _read(path: Path, depth: int) -> dict[str, Any]:
    try:
        text = read_text(path)
        data = yaml.load(_untabbed(text), _Loader)
        _check_size(data, [0], 0)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        mixed = len(set(re.findall(r"(?m)^[ \t]", text))) > 1
        problem = f"{error.problem}"
        if mixed:
            problem += "; the file is indented with both tabs and spaces"
        raise Refused(f"{path}:{mark.line + 1 if mark else 1}: {problem}") from None
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise Refused(f"{path}: cannot read it: {error}") from None
    if not isinstance(data, dict):
        raise Refused(f"{path}: expected keys and values, such as `prefix:` and `arrays:`")
    data = _anchored(_folded(data), path.absolute().parent)
    if "extends" in data:
        if depth == _MAX_EXTENDS:
            raise Refused(f"{path}: `extends` goes round in a circle, or over {depth} files deep")
        data = _merged(_read(_locate(str(data.pop("extends")), path.parent), depth + 1), data)
    arrays = data["arrays"] if isinstance(data.get("arrays"), dict) else {}
    for name, keys in arrays.items():
        if isinstance(keys, dict) and "like" in keys:
            model = arrays.get(str(keys.pop("like")))
            if not isinstance(model, dict) or model is keys or "like" in model:
                raise Refused(f"{path}: arrays.{name}.like must name an array that is given before")
            arrays[name] = _merged({k: v for k, v in model.items() if k not in _NOT_SHARED}, keys)
    return data


def _untabbed(text: str) -> str:
    """YAML forbids tabs, which editors put in. Indenting with them is read as 8 columns each."""
    return re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(), text).replace("\t", " ")


def _check_size(data: object, nodes: list[int], depth: int) -> None:
    nodes[0] += 1
    if nodes[0] > _MAX_NODES or depth > _MAX_DEPTH:
        raise Refused(f"it exceeds the limit of {_MAX_NODES} values or {_MAX_DEPTH} levels")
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


def _is_text(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and not is_null(value)


def _anchored(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths count from the file that gives them."""

    def anchor(value: object) -> object:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        return str(folder / Path(value).expanduser()) if _is_text(value) else value

    def beside(name: object) -> object:
        """For `module:Class`, whose module is looked for here first."""
        return str(folder / name) if _is_text(name) else name

    for array in data["arrays"].values() if isinstance(data.get("arrays"), dict) else ():
        if isinstance(array, dict) and (folder / str(array.get("program"))).is_file():
            array["program"] = anchor(array["program"])
        archon = array.get("archon") if isinstance(array, dict) else None
        if isinstance(archon, dict) and _is_text(archon.get("acf")):
            name = str(archon["acf"])
            if (folder / name).is_file() or not (PROGRAMS / name).is_file():
                archon["acf"] = anchor(name)
    for group in data["pvgroups"] if isinstance(data.get("pvgroups"), list) else ():
        if isinstance(group, dict):
            group["class"] = beside(group.get("class"))
    for key in ("detectors", "destinations"):
        if isinstance(data.get(key), list):
            data[key] = [beside(name) for name in data[key]]
    return {key: anchor(value) if key in _PATH_KEYS else value for key, value in data.items()}


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A null removes what the base has. A name in another case is the base's."""
    merged, spelt = dict(base), {str(key).lower(): key for key in base}
    for given, value in changes.items():
        key = spelt.get(str(given).lower(), given)
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
        elif is_null(value):
            if value == "":
                log.warning("%s has no value, so it is left out; %s", given, _QUOTE_A_HASH)
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged
