"""The router's commands, against the formulas of NICI's section 3.2.3."""

import numpy as np
import pytest

from pixelserver.decode import PixelMap, Segments
from pixelserver.messages import Command, PipelineError, Repeat, Scan
from pixelserver.nici.image import run
from pixelserver.router.router import Router

A, B, C = np.array([[10, 0, 65535], [4, 0, 65535], [1, 2, 3]], np.uint16)


def route(script, *scans):
    """The image that the script leaves, or its reports."""
    sent = []
    router = Router(
        32, 3, lambda _, frame: sent.append(frame.data.tolist()), sent.append, lambda: 0
    )
    router.decoder = PixelMap(np.array([3, -1, 0]), (2, 2))
    if isinstance(script, str):
        commands = [line.split() for line in f"{script}; SENDTO FF".split(";")]
        script = [
            Command(verb, tuple(int(w) if w.isdigit() else w for w in words))
            for verb, *words in commands
        ]
    router.submit(run(router, script))
    for number, words in enumerate(scans):
        router.receive(Scan(0, number, 0, 0, 0, words))
    while router.runnable:
        router.step()
    return sent


@pytest.mark.parametrize(
    ("script", "image"),
    [
        ("NEW", [10, 0, 65535]),
        ("NEW; NEW", [4, 0, 65535]),
        ("NEW 1", [1, 1, 1]),
        ("CONFIGURE 2; NEW 0", [0, 0]),
        ("NEW; SET; FLUSH; NEW 1; ADD 0 1", [1, 1, 1]),
        ("NEW; SET 31; NEW; SET 31; NEW 0; ADD 31 1", [4, 0, 65535]),
        ("NEW; ADDTO; NEW; ADDTO; NEW; ADD", [15, 2, 131073]),
        ("NEW; ADDTO 2; NEW; ADDTO 2; NEW; ADD 2 1", [8, 2, 65538]),
        ("NEW; SUBTRACTFROM; NEW; SUBTRACTFROM; NEW 0; ADD 0 1", [-7, 0, -65535]),
        ("NEW; SET; NEW; SUBTRACT", [-6, 0, 0]),
        ("NEW; ADDTO; NEW; ADDTO; NEW; SUBTRACT 0 1", [-6, 2, -65532]),
        ("NEW 1; SET; NEW; PEDESTAL; NEW; ADD 0 1", [-6, 0, 0]),
        ("NEW; SET 1; NEW; MULTIPLYBY 1", [40, 0, 65535**2]),
        ("NEW; SET; INVERSE; NEW; MULTIPLYBY", [0.4, 0, 1]),
        ("NEW; ADDTO; ADDTO; INVERSE 0 1; NEW; MULTIPLYBY", [0.4, 0, 1]),
        ("NEW; DECODE 0", [[65535, 0], [0, 10]]),
    ],
)
def test_commands(script, image):
    assert np.array(route(script, A, B, C)[0]) == pytest.approx(np.array(image), rel=1e-7)


def test_report_keeps_its_place():
    assert route("NEW 0; SENDTO FF; REPORT done; NEW 1") == [[0, 0, 0], "done", [1, 1, 1]]


def test_sums_neither_overflow_nor_round():
    script = [
        Command("NEW"),
        Repeat(40_001, (Command("ADDTO"),)),
        Command("TAKE", (0,)),
        Command("SENDTO", ("FF",)),
    ]
    assert route(script, A) == [[400_010, 0, 65535 * 40_001]]


@pytest.mark.parametrize(
    ("script", "cause"),
    [("ADDTO", "before any IMAGE NEW"), ("NEW; SET; CONFIGURE 2; NEW 0; ADD", "has 3 pixels")],
)
def test_misuse_is_named(script, cause):
    with pytest.raises(PipelineError, match=cause):
        route(script, A)


def test_a_pixel_read_twice_is_averaged_and_ragged_rows_are_padded():
    assert PixelMap(np.array([1, 1, 0]), (1, 3)).decode(C).tolist() == [[3, 1.5, 0]]
    segments, words = Segments([2, 1]), np.arange(48)
    assert segments.decode(words)[5].tolist() == [[5, 21], [37, 0]]
    assert segments.encode(segments.decode(words)).tolist() == words.tolist()
