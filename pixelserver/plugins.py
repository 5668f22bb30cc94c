"""Registries of what varies, and the import of a site's own classes."""

import sys
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, TypeVar

from .refusal import Refusal

T = TypeVar("T")


def import_named(name: str) -> Any:
    """`module:Class` if it is installed, or else `folder/module:Class`."""
    folder, _, name = name.rpartition("/")
    if folder:
        sys.path.insert(0, folder)
    try:
        return resolve_name(name)
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        theirs = "importlib" not in last.filename and "pkgutil" not in last.filename
        where = f" ({last.filename}, line {last.lineno})" if theirs else ""
        raise Refusal(f"cannot import {name}: {type(error).__name__}: {error}{where}") from None
    finally:
        if folder:  # its neighbours can still be imported, but no longer hide installed modules
            sys.path.remove(folder)
            sys.path.append(folder)


@cache
def _offered(group: str) -> list[str]:
    """Finding them reads every installed package's metadata, so it is done once."""
    return [point.value for point in entry_points(group=group)]


class Registry(dict[str, type[T]]):
    """The subclasses of one interface, by their `name`. `group` is that of their entry points."""

    def __init__(self, interface: Any, group: str, *built_in: Any) -> None:
        super().__init__({kind.name: kind for kind in built_in})
        self._interface, self._group = interface, group

    def load(self, names: Iterable[str] = ()) -> None:
        """Adds the classes that are named, and those that installed packages offer.

        An interface may have a class method `check_class`, to refuse one.
        """
        for name in (*_offered(self._group), *names):
            kind = import_named(name)
            if not (isinstance(kind, type) and issubclass(kind, self._interface)):
                raise Refusal(f"{name} is not a subclass of {self._interface.__name__}")
            key = getattr(kind, "name", "")
            if not key or self.get(key, kind) is not kind:
                raise Refusal(f"{name} needs a `name` other than: {', '.join(self)}")
            if check := getattr(kind, "check_class", None):
                check()
            self[key] = kind
