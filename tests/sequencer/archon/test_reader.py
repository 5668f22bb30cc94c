"""Both layouts as they are really saved, and what is refused."""

import pytest

from sequencer.archon import reader
from sequencer.archon.biases import biases_in, check_ranges
from sequencer.archon.script import compile_script
from sequencer.archon.taps import geometry_of
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import EVERY, STANDIN, as_ncf, config, line_of, sample, text_of
from tests.support import needs_shared


def read(tmp_path, text, **options):
    (tmp_path / "lab.acf").write_bytes(text.encode())
    return reader.read(tmp_path / "lab.acf", **options)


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
    with pytest.raises(ProgramError, match=r"^lab.acf:1: .*did you mean FAST"):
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
        ("GOTO Expose", "GOTO Nowhere", "no label named NOWHERE"),
        ("Line(Lines)", "Line(Rows)", "no parameter or constant named ROWS"),
        ("Shut\n", "Close\n", "no state named CLOSE"),
        ("1,E", "open", "levels,keep"),
        ("HVHC_V1=24", "HVHC_V1=32", "0 to 31 V"),
        ("BIGBUF=0", "BIGBUF", "KEY=VALUE"),
    ],
)
@pytest.mark.parametrize("text", [STANDIN, as_ncf(STANDIN)], ids=["acf", "ncf"])
def test_a_refusal_gives_the_file_the_line_and_the_cause(text, old, new, cause):
    with pytest.raises(ProgramError, match=f"^lab:{line_of(old, text)}: .*{cause}"):
        acf = reader.parse(text.replace(old, new, 1), "lab")
        check_ranges(acf)
        geometry_of(acf)
        compile_script(acf)


def test_a_refusal_of_a_whole_list_points_at_its_section():
    text = as_ncf(STANDIN).replace("AD4R, 1, 400\n", "")
    with pytest.raises(ProgramError, match=f"^lab.ncf:{line_of('[TAPLINES]', text)}: 3 taps"):
        geometry_of(reader.parse(text, "lab.ncf"))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", EVERY)
def test_an_ncf_reads_as_its_acf_does(name, newline):
    acf = sample(name)
    ncf = reader.parse(as_ncf(text_of(name)).replace("\n", newline), "lab.ncf")
    for key in ncf.entries.keys() - {"CONSTANTS"}:  # ours has none, and so no count
        assert ncf.text(key) == acf.text(key), key
    lost = acf.entries.keys() - ncf.entries.keys()
    beyond_count = {f"TAPLINE{n}" for n in range(5, 12)} if name == "lvm_2021_crlf" else set()
    assert lost == beyond_count
    assert ncf.named("CONSTANT") == acf.named("CONSTANT")
    assert (ncf.modules, biases_in(ncf)) == (acf.modules, biases_in(acf))
    assert geometry_of(ncf) == geometry_of(acf)
    assert vars(compile_script(ncf)) == vars(compile_script(acf))


def test_an_ncf_counts_blank_lines_and_keeps_its_lists_bare():
    text = '[CONFIG]\n[VCPU3]\n; say "hi"\n\nRETURN ; a\\b\n[STATE]\nNAME=X\nMOD3=0,1\n[END]\n'
    assert reader.parse(text, "lab.ncf").lines() == [
        'MOD3/VCPU_LINE0=; say "hi"',
        "MOD3/VCPU_LINE1=",
        "MOD3/VCPU_LINE2=RETURN ; a\\b",
        "MOD3/VCPU_LINES=3",
        "STATE0/NAME=X",
        "STATE0/MOD3=0,1",
        "STATES=1",
    ]


def test_a_comment_may_follow_a_number_a_quoted_value_or_a_section():
    acf = config(
        "BIGBUF=1  # checked",
        'LINE0="X; GOTO A" ; for ever',
        "LINE1=X; GOTO B",
        "MOD1/LABEL1=CCD #2",
        "[SYSTEM] ; as fitted",
        "MOD5_TYPE=2 ; video",
    )
    assert acf.lines() == ["BIGBUF=1", "LINE0=X; GOTO A", "LINE1=X; GOTO B", "MOD1/LABEL1=CCD #2"]
    assert acf.modules == {5: 2}


def test_a_file_that_is_empty_or_absent(tmp_path):
    with pytest.raises(ProgramError, match=r"^lab.acf:1: there is no \[CONFIG\]"):
        read(tmp_path, "")
    with pytest.raises(ProgramError, match=r"other.acf: there is no such file"):
        reader.read(tmp_path / "other.acf")


@needs_shared
def test_a_real_file_sets_one_bias_twice():
    with pytest.raises(ProgramError, match=r"^h:696: MOD10/LVLC_V1 is '2.3' here, but '1.2'"):
        reader.parse(text_of("hispec_h2rg"), "h")


@pytest.mark.parametrize("name", ["MOD9_HVHC_V1", r"MOD9\HVHC_V1", "Output drain"])
def test_a_mode_reaches_a_bias_by_any_name_that_overrides_take(tmp_path, name):
    acf = read(tmp_path, f"{STANDIN}\n[MODE_LOW]\nACF:{name}=18\n", mode="low")
    assert acf.text("MOD9/HVHC_V1") == "18"
    assert acf.entries.keys() == read(tmp_path, STANDIN).entries.keys()
