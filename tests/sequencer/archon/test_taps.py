"""The frame that the taps fill."""

import pytest

from sequencer.archon.taps import geometry_of
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import sample
from tests.support import needs_shared


def geometry(**keys):
    return geometry_of(sample().changed(keys, "site.yaml:7"))


@pytest.mark.parametrize(
    ("mode", "shape", "sections"),
    [
        (0, (24, 160), "[1:40,1:24] [80:41,1:24] [81:120,1:24] [160:121,1:24]"),
        (1, (24, 160), "[1:40,24:1] [80:41,24:1] [81:120,24:1] [160:121,24:1]"),
        (2, (48, 80), "[1:40,1:24] [80:41,1:24] [1:40,48:25] [80:41,48:25]"),
    ],
)
def test_taps_fill_the_frame_as_the_manual_says(mode, shape, sections):
    frame = geometry(PIXELCOUNT=40, LINECOUNT=24, FRAMEMODE=mode, TAPLINES=6, TAPLINE4="")
    assert (frame.shape, " ".join(map(frame.section, frame.taps))) == (shape, sections)


@needs_shared
@pytest.mark.parametrize(
    ("name", "width", "height", "taps"),
    [
        ("lvm_100khz", 12360, 4080, 12),
        ("lvm_2021_crlf", 4120, 4080, 4),
        ("boss_v8", 8704, 4224, 8),
        ("90prime", 16480, 4080, 8),
        ("osu4k_1amp", 4084, 4064, 1),
        ("hispec_h2rg", 2560, 2048, 5),
    ],
)
def test_the_frames_of_real_files(name, width, height, taps):
    frame = geometry_of(sample(name))
    assert (frame.shape, len(frame.taps)) == ((height, width), taps)


@pytest.mark.parametrize(
    ("bigbuf", "samplemode", "lines", "ending"),
    [
        (0, 0, 8192, "513 MiB, but .* 512 MiB; BIGBUF=1 gives 768 MiB"),
        (0, 1, 4096, "513 MiB, but .* 512 MiB; BIGBUF=1 gives 768 MiB"),
        (1, 0, 12288, "769 MiB, but .* 768 MiB"),
        ("1.0", 1, 6144, "769 MiB, but .* 768 MiB"),
    ],
)
def test_a_frame_may_fill_a_buffer_and_no_more(bigbuf, samplemode, lines, ending):
    """Four taps of 8192 make a line of 1/16 MiB, or of 1/8 MiB with 32 bits."""
    keys = {"BIGBUF": bigbuf, "SAMPLEMODE": samplemode, "PIXELCOUNT": 8192}
    assert geometry(LINECOUNT=lines, **keys).sample_bytes == (4 if samplemode else 2)
    with pytest.raises(ProgramError, match=f"^site.yaml:7: .*{ending}$"):
        geometry(LINECOUNT=lines + 1, **keys)


@pytest.mark.parametrize("key", ["BIGBUF", "LINESCAN", "SAMPLEMODE"])
@pytest.mark.parametrize("value", ["true", "2"])
def test_a_switch_is_0_or_1(key, value):
    with pytest.raises(ProgramError, match=f"^site.yaml:7: {key} must be"):
        geometry(**{key: value})


@pytest.mark.parametrize("line", ["AD16R,-2.5,7", "am72r , -2.5 , 7 ; the last"])
def test_a_tap_has_a_side_a_gain_and_an_offset(line):
    tap = geometry(TAPLINE0=line).taps[0]
    assert (tap.flip_x, tap.gain, tap.offset_adu) == (True, -2.5, 7)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("AD0L, 1, 0", "AD1 to AD16, not AD0"),
        ("AD17L, 1, 0", "AD1 to AD16, not AD17"),
        ("AM73L, 1, 0", "AM1 to AM72, not AM73"),
        ("AD٣L, 1, 0", "a tap is like"),
        ("AD1L, inf, 0", "a tap is like"),
    ],
)
def test_a_bad_tap_is_refused(line, cause):
    with pytest.raises(ProgramError, match=f"^site.yaml:7: .*{cause}"):
        geometry(TAPLINE0=line)
