"""Small detectors, and the programs that read them."""

import numpy as np
import yaml

from . import PROGRAMS

SIZE = 64
GAIN, BIAS = 4.0, 6000  # the Aladdin's electrons per ADU, and its level at reset
ROWS, COLUMNS, OVERSCAN = 24, 16, 6


def aladdin_source(size=SIZE):
    return f"""
[includes]
    {PROGRAMS}/aladdin.seq
[pointers]
    REP_SUBR ReadFours {size // 8}
    REP_FUNC ReadPairs {size // 32}
    REP_SUBR AveragedPairs {size // 32}
"""


def ccd_source(vendor, rows=ROWS, columns=COLUMNS):
    return f"""
[includes]
    {PROGRAMS}/{vendor}.seq
[constants]
    Rows: {rows}
    Cols: {columns}
    RawRows: Rows + {OVERSCAN}
    RawCols: Prescan + Cols + {OVERSCAN}
"""


def nici(folder, size=SIZE, arrays=None, **top):
    """Writes a configuration, and gives its path. `arrays` changes keys, or with None drops one."""
    (folder / "small.seq").write_text(aladdin_source(size))
    array = {"program": "small.seq", "detector": {"wiring": {"size": size}}}
    changes = {"A1": {}, "A2": {}} | (arrays or {})
    both = {name: None if more is None else array | more for name, more in changes.items()}
    return _write(folder, {"extends": "nici", "arrays": both, "pvaccess": False, **top})


def one_array(folder, array=None, **top):
    return nici(folder, arrays={"A1": array or {}, "A2": None}, **top)


def ccd(folder, vendor="e2v", **top):
    (folder / "small.seq").write_text(ccd_source(vendor))
    array = {"program": "small.seq", "detector": {"wiring": {"rows": ROWS, "columns": COLUMNS}}}
    return _write(
        folder, {"extends": f"lsst-{vendor}", "arrays": {"A1": array}, "pvaccess": False, **top}
    )


def signal_e(hdu):
    return (np.median(hdu.data[:20, 12:24]) - np.median(hdu.data[:20, -4:])) * hdu.header["GAIN"]


def _write(folder, config):
    (folder / "instrument.yaml").write_text(yaml.safe_dump(config))
    return folder / "instrument.yaml"
