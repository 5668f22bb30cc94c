"""The Destinations setting: NICI's list of where images go."""

import re
from dataclasses import dataclass

_NAMES = {
    **dict.fromkeys(("ff", "fitsfile"), "FF"),
    **dict.fromkeys(("fs", "fitssocket"), "FS"),
    **dict.fromkeys(("dhs", "data", "dest", "datadest"), "DHS"),
    **dict.fromkeys(("ql", "quicklook"), "QUICKLOOK"),
}


@dataclass(frozen=True)
class Destinations:
    """`prefix` stands in for FileName, and `socket` is a host and port."""

    file: bool
    prefix: str
    socket: str
    dhs: bool


def check_address(address: str) -> str:
    match = re.fullmatch(
        r"([A-Za-z0-9][A-Za-z0-9.-]{0,60}|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", address
    )
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError(f"a FITS socket needs host:port, not {address[:80]!r}")
    return address


def parse(text: str) -> Destinations:
    """`FF DHS`, `quicklook, FS host:port` or `{fitsfile prefix} {fitssocket host:port}`."""
    chosen: dict[str, str] = {}
    for group in re.split(r"[,{}]", text):
        words = group.split()
        while words:
            word = words.pop(0)
            name = _NAMES.get(word.lower())
            if name is None:
                raise ValueError(
                    f"unknown destination {word[:40]!r}: use FF, FS host:port, DHS or QUICKLOOK"
                )
            follows = words and words[0].lower() not in _NAMES
            chosen[name] = (
                words.pop(0) if follows and (name == "FS" or word.lower() == "fitsfile") else ""
            )
    prefix = chosen.get("FF", "")
    if ".." in prefix.split("/"):
        raise ValueError(f"the file prefix {prefix} leads outside the data folder")
    socket = check_address(chosen["FS"]) if "FS" in chosen else ""
    return Destinations("FF" in chosen, prefix, socket, "DHS" in chosen)


def check(text: str) -> None:
    parse(text)
