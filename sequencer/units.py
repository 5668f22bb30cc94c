"""Durations for people."""


def format_ns(nanoseconds: int) -> str:
    for unit, size in (("s", 10**9), ("ms", 10**6), ("us", 10**3)):
        if abs(nanoseconds) >= size:
            return f"{nanoseconds / size:.6g} {unit}"
    return f"{nanoseconds} ns"
