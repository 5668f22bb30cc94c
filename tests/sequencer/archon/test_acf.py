"""ACFs as they are really saved, and what is refused."""

import pytest

from ioc.detectors.archon.setup import Setup, from_file
from ioc.detectors.archon.spec import ArchonConfig
from ioc.signals.refused import Refused
from sequencer.archon import reader
from sequencer.archon.taps import geometry_of
from sequencer.diagnostics import ProgramError
from tests.support import PROGRAMS, needs_shared
from tests.support.archon import PROFILES, REAL, small_acf


def read(tmp_path, text, **options):
    (tmp_path / "lab.acf").write_bytes(text.encode())
    return reader.read(tmp_path / "lab.acf", **options)


def loaded(path, profile="sta", **keys):
    return from_file(ArchonConfig(host="x", acf=str(path), profile=profile, load=True, **keys))


def test_the_dialect(tmp_path):
    text = (
        '[SYSTEM]\r\nMOD3_TYPE=17\r\n\r\n[CONFIG]\r\nMOD3\\Label=\r\nA="x=1, 50%"\r\n'
        'B="say \\"hi\\"; go"\r\nLINE10=last\r\nLINE2=first\r\nLINE3=# no\r\nLINE11=stale\r\n'
        "LINES=11\r\nLINECOUNT=5\r\n"
    )
    file = read(tmp_path, text)
    assert file.lines()[:3] == ["MOD3/LABEL=", "A=x=1, 50%", 'B=say "hi"; go']
    assert list(file.listed("LINE").values()) == ["first", "last"] and file.modules == {3: 17}
    again = read(tmp_path, file.saved())
    assert (again.lines(), again.modules) == (file.lines(), file.modules)


def test_a_key_may_repeat_with_one_value_or_by_choice(tmp_path):
    assert read(tmp_path, "[CONFIG]\nV=1\nv=1\n").lines() == ["V=1"]
    text = "[CONFIG]\nV=1\nW=0\nV=2\n"
    with pytest.raises(ProgramError, match=r"lab.acf:4: V is '2' here, but '1' at lab.acf:2"):
        read(tmp_path, text)
    assert [read(tmp_path, text, repeated=r).text("V") for r in ("first", "last")] == ["1", "2"]


def test_a_mode_overrides_keys_and_parameters_only_when_it_is_chosen(tmp_path):
    text = '[CONFIG]\nK=1\nPARAMETERS=1\nPARAMETER0="Rows=2"\n'
    text += "[MODE_Fast]\nACF:K=3\nACF:rows=4\nFITS:X=1"
    assert read(tmp_path, text).lines() == ["K=1", "PARAMETERS=1", "PARAMETER0=Rows=2"]
    assert read(tmp_path, text, mode="fast").lines() == ["K=3", "PARAMETERS=1", "PARAMETER0=Rows=4"]
    with pytest.raises(ValueError, match="FAST"):
        read(tmp_path, text, mode="fats")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PIXELCOUNT=256", "PIXELCOUNT=_COLUMNS", "PIXELCOUNT must be a number"),
        ("FRAMEMODE=2", "FRAMEMODE=3", "from 0 to 2"),
        ("HVHC_V1=24", "HVHC_V1=VOD", "must be a number"),
        ("IntMS=0", "IntMS=2000000", "from 0 to 1048575"),
        ("IntMS=0", "IntMS=TIME", "Name=number"),
        ("AD2R, 1, 200", "AD2R, 1", "a tap is like"),
        ("TAPLINES=4", "TAPLINES=3", "3 taps cannot fill"),
        ("GOTO Expose", "GOTO Nowhere", "no label named NOWHERE"),
        ("Line(Lines)", "Line(Rows)", "no parameter or constant named ROWS"),
        ("LINE8=Shut", "LINE8=Close", "no state named CLOSE"),
        ('"1,E"', "open", "levels,keep"),
        ("BIGBUF=0", "BIGBUF", "KEY=VALUE"),
    ],
)
def test_a_refusal_gives_the_file_the_line_and_the_cause(tmp_path, old, new, cause):
    text = (PROGRAMS / "standin.acf").read_text()
    line = text[: text.index(old)].count("\n") + 1
    (tmp_path / "lab.acf").write_text(text.replace(old, new, 1))
    with pytest.raises(ProgramError, match=f"^lab.acf:{line}: .*{cause}"):
        loaded(tmp_path / "lab.acf")


@pytest.mark.parametrize(
    ("mode", "shape", "sections"),
    [
        (0, (24, 160), "[1:40,1:24] [80:41,1:24] [81:120,1:24] [160:121,1:24]"),
        (1, (24, 160), "[1:40,24:1] [80:41,24:1] [81:120,24:1] [160:121,24:1]"),
        (2, (48, 80), "[1:40,1:24] [80:41,1:24] [1:40,48:25] [80:41,48:25]"),
    ],
)
def test_taps_fill_the_frame_as_the_manual_says(mode, shape, sections):
    geometry = geometry_of(small_acf(FRAMEMODE=mode, TAPLINES=6, TAPLINE4=""))
    assert (geometry.shape, " ".join(map(geometry.section, geometry.taps))) == (shape, sections)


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
def test_each_real_file_loads_idle_and_its_profile_gives_a_frame(name, width, height, taps):
    if name == "hispec_h2rg":
        with pytest.raises(ProgramError, match=r"acf:696: MOD10/LVLC_V1 is '2.3' here, but '1.2'"):
            loaded(REAL / f"{name}.acf", "hispec")
    setup = loaded(REAL / f"{name}.acf", PROFILES[name], repeated="first")
    assert (setup.geometry.shape, len(setup.geometry.taps)) == ((height, width), taps)
    assert setup.parameters.get("CONTINUOUSEXPOSURES", 0) == 0 and setup.timing.frame_ns > 1e9


@needs_shared
def test_a_long_time_uses_a_multiplier_only_if_the_script_does():
    osu, prime = (loaded(REAL / f"{name}.acf") for name in ("osu4k_1amp", "90prime"))
    commands = osu.commands(osu.profile.start, 2_400_000)
    assert commands[:2] == ("FASTLOADPARAM IntMS 800000", "FASTLOADPARAM IntMul 3")
    with pytest.raises(Refused, match="1000 s at most"):
        prime.split(2_400_000)


def test_a_wrong_profile_is_refused_or_gives_no_frame():
    def timing(profile):
        return Setup.of(small_acf(), ArchonConfig(host="x", profile=profile).profile).timing

    assert timing({"start": ["IntMS=time"]}) is None
    with pytest.raises(Refused, match="sets AUTOFLUSH, which is no parameter"):
        timing("sdss-lvm")
