"""The cards that come from the times which a controller stamps on its scans."""

import time
from datetime import UTC, datetime, timedelta
from typing import Any

from pixelserver.messages import Card, Frame

STAMPED = frozenset(
    [
        "DATE-OBS",
        "DATE_OBS",
        "MJD-OBS",
        "TIMESYS",
        "UT",
        "UTSTART",
        "UTEND",
        "TIME-OBS",
        "TIME_OBS",
        "TIME_GPS",
        "ELAPSED",
        "DATE-BEG",
        "SCANTIME",
        "DATE-END",
        "MJD-BEG",
        "MJD-END",
    ]
)
_HALF_DAY_NS = 43200 * 10**9
_LONGEST_BIAS_NS = 10**9


def iso(time_ns: int) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_ns // 1000)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%f")


def mjd(time_ns: Any) -> Any:
    """Of one time, or of an array of them."""
    return 40587 + time_ns / 86400e9


def observation_times(start_ns: int, end_ns: int, split_date: bool) -> list[Card]:
    """With `split_date`, as at Gemini, DATE-OBS has no time of day, and other cards give that.

    A time of 0 is not known, and gives no cards.
    """
    cards: list[Card] = [("TIMESYS", "UTC", "time scale of the board's clock")]
    if not start_ns:
        return cards
    date, clock = iso(start_ns).split("T")
    cards += [
        ("DATE-OBS", date if split_date else iso(start_ns), "UTC at the start of the exposure"),
        ("UTSTART", clock, "UTC at the start of the exposure"),
        ("MJD-OBS", mjd(start_ns), "[d] UTC at the start"),
        ("DAYOBS", iso(start_ns - _HALF_DAY_NS)[:10].replace("-", ""), "date in UTC less 12 h"),
    ]
    if end_ns:
        cards += [
            ("UTEND", iso(end_ns).split("T")[1], "UTC at the end of the last scan"),
            ("ELAPSED", (end_ns - start_ns) / 1e9, "[s] from the start to the end of readout"),
        ]
    if split_date:
        twins = ("UT", "TIME-OBS", "TIME_OBS", "TIME_GPS")
        cards += [(key, clock, "board UTC at the start") for key in twins]
        cards.append(("DATE_OBS", date, "UTC date at the start"))
    return cards


def made_now() -> Card:
    return "DATE", iso(time.time_ns())[:19], "UTC when this file was made"


def frame_times(exposure_ns: int, start_ns: int, end_ns: int) -> list[Card]:
    """An extension's. WCS readers want each date whole, and beside its MJD.

    Its DATE-OBS also hides the primary header's from readers that merge the two.
    """
    began, ended = "board UTC: integration began", "board UTC: last scan ended"
    times = ("OBS", exposure_ns, began), ("BEG", exposure_ns, began), ("END", end_ns, ended)
    cards: list[Card] = []
    for name, ns, comment in times:
        if ns:
            cards += (f"DATE-{name}", iso(ns), comment), (f"MJD-{name}", mjd(ns), f"[d] {comment}")
    if start_ns:
        cards.append(("SCANTIME", iso(start_ns), "board UTC: first scan began"))
    return cards


def shutter_times(frame: Frame, planned: list[Card]) -> list[Card]:
    """What the controller measured. It outranks the `planned` time and type."""
    cards: list[Card] = []
    if frame.dark_ns is not None:
        dark_s = round(frame.dark_ns / 1e9, 6)
        cards.append(("DARKTIME", dark_s, "[s] from the clear to the readout"))
    if frame.timer_ns is not None:
        cards.append(("EXPTIME", round(frame.timer_ns / 1e9, 6), "[s] total integration time"))
    if frame.lit_ns is None:
        return cards
    plan = {keyword: value for keyword, value, _ in planned + cards}
    lit_s = round(frame.lit_ns / 1e9, 6)
    cards.append(("SHUTTIME", lit_s, "[s] the shutter was open"))
    kind = plan.get("IMGTYPE")
    if frame.lit_ns:
        kind = "FLAT" if kind == "FLAT" else "OBJECT"
    elif kind not in ("BIAS", "DARK"):
        kind = "BIAS" if (frame.dark_ns or 0) < _LONGEST_BIAS_NS else "DARK"
    if frame.lit_ns or "EXPTIME" not in plan:
        cards.append(("EXPTIME", lit_s, "[s] the shutter was open"))
    return [*cards, ("IMGTYPE", kind, "image type"), ("OBSTYPE", kind, "observation type")]
