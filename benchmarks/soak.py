"""`python -m benchmarks.soak [MINUTES]`: NICI and an Archon, with clients coming and going."""

import random
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

from tests.support import verify_fits
from tests.support.live import Ioc, Socket, read_fits

from .measure import helper, instrument, memory_mb

_WARM_UP_SERIES, _ARRAYS = 8, ("A1", "A2", "A3")
_MODES = [("Single", 1), ("Fowler", 1), ("Fowler", 2), ("Ramp", 3)]


def _visit(ioc: Ioc, over: threading.Event, visits: list[None]) -> None:
    """Each visitor watches the images for a while, and is then killed."""
    names = [ioc.name(f":{array}:image1:ArrayData") for array in _ARRAYS]
    rng = random.Random(1)
    while not over.is_set():
        with helper("viewer", 60, *names), closing(Socket(ioc.port)) as thin:
            thin.ok("Acquire1 cget -state")
            over.wait(rng.uniform(0, 3))
        visits.append(None)


def soak(minutes: float) -> None:
    with instrument(str(Path(__file__).with_suffix(".yaml")), fast=False) as ioc:
        ioc.put(":A3:archon1:Power", "On")
        over, visits = threading.Event(), list[None]()
        visitor = threading.Thread(target=_visit, args=(ioc, over, visits))
        visitor.start()
        deadline, asked, memory = time.monotonic() + 60 * minutes, 0, []
        try:
            while time.monotonic() < deadline:
                (mode, reads), together = _MODES[len(memory) % 4], len(memory) // 4 % 2
                for array in ("A1", "A2"):
                    ioc.set(
                        f":{array}:cam1",
                        SampleMode=mode,
                        NumReads=reads,
                        AcquireTime=0.8,
                        NumImages=3,
                    )
                frame_type = "Background" if len(memory) % 3 else "Normal"
                ioc.set(":A3:cam1", AcquireTime=0.8, NumImages=3, FrameType=frame_type)
                names = [":Acquire"] if together else [f":{a}:cam1:Acquire" for a in _ARRAYS]
                for done in [ioc.start(name) for name in names]:
                    done()
                asked += 3 * len(_ARRAYS)
                memory.append(memory_mb(ioc))
        finally:
            over.set()
            visitor.join()
        files = sorted(ioc.data.glob("*.fits"))
        for path in files:
            verify_fits(path)
        on_disk = sum([hdu.name for hdu in read_fits(path)].count("SCI") for path in files)
        first, last = memory[_WARM_UP_SERIES:][:8] or memory, memory[-8:]
        results = {
            "Duration": f"{minutes:g} minutes",
            "Clients that came and went": len(visits),
            "Images asked for": asked,
            "Images on disk, in files that verify": on_disk,
            "Memory at the start, once every mode has run": f"{max(first):.0f} MB",
            "Memory at the end": f"{max(last):.0f} MB",
            "Status monitor": ioc.get(":sm1:State_RBV"),
        }
    for what, result in results.items():
        print(f"| {what} | {result} |")


if __name__ == "__main__":
    soak(float(sys.argv[1]) if sys.argv[1:] else 20)
