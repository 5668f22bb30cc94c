"""Words a problem for Gemini's clients, which read only the start of a message."""

import re

SEEN = 39  # the characters of a Channel Access string
_SHORTER = {
    r".*diodes are forward biased": "the diodes would be forward biased",
    r"the instrument is in error until Recover: (.*)": r"needs init: \1",
    r"(bad \w+): .* is out of range: (use .*)": r"\1: \2",
    r"(.*) is out of range: (use .*)": r"out of range: \2",
    r"'.*' is (not .*)": r"the value is \1",
    r".* is too short for .*: the minimum is (.*)": r"the minimum time is \1",
    r"a data label names a file: .*": "bad data label: use A-Z a-z 0-9 _.+:-",
    r"subarray .* reaches (outside .*)": r"subarray \1",
    r"subarray .* is smaller than the minimum of (.*)": r"a subarray must be \1 or more",
}


def worded(problem: str) -> str:
    """A long problem gets a summary, which fills what a client sees. The whole text follows."""
    if len(problem) <= SEEN:
        return problem
    return f"{_summary(problem):{SEEN}} | {problem}"


def _summary(problem: str) -> str:
    """Whole clauses if they say enough, or else whole words, so that no number is cut in two."""
    text = problem.partition("\n")[0]
    for pattern, shorter in _SHORTER.items():
        if match := re.fullmatch(pattern, text):
            text = match.expand(shorter)
    if len(text) <= SEEN:
        return text
    if clauses := re.match(rf"(.{{20,{SEEN}}})[:;,] ", text):
        return clauses[1]
    return text[: SEEN - 2].rsplit(" ", 1)[0][: SEEN - 3].rstrip(":;,") + "..."
