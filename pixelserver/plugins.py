"""Imports a site's own code, which the configuration names as `module:Name`."""

import sys
import traceback
from pathlib import Path
from pkgutil import resolve_name
from typing import Any


def import_named(name: str, folder: Path | None) -> Any:
    """The module lies in `folder`, or is installed. Raises ValueError with the cause."""
    places = [str(folder)] if folder else []
    sys.path[:0] = places
    try:
        return resolve_name(name)
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        theirs = "importlib" not in last.filename and "pkgutil" not in last.filename
        where = f" ({last.filename}, line {last.lineno})" if theirs else ""
        raise ValueError(f"cannot import it: {type(error).__name__}: {error}{where}") from None
    finally:
        # Its neighbours can still be imported later, but no longer hide an installed module.
        for place in places:
            sys.path.remove(place)
            sys.path.append(place)
