"""Unquoted values mean what a person means by them."""

import pytest
from caproto.server import PVGroup

from ioc.config.loading import load_config


@pytest.fixture
def load(tmp_path):
    def load(text, base="extends: lsst-e2v\n"):
        (tmp_path / "mine.yaml").write_text(base + text)
        return load_config(str(tmp_path / "mine.yaml"))

    return load


def same(found, expected):
    """Also in type, as 1 == 1.0 == True."""
    return repr(found) == repr(expected)


def test_header_values(load):
    texts = {
        "SITELAT": "-30:14:26.7",
        "LST": "12:30",
        "SERIAL": "0123",
        "PART": "0089",
        "SHUTTER": "off",
        "LAMP": "Yes",
        "NO": "NO",
        "ON": "on",
        "NULL": "None",
        "DATE-CAL": "2026-01-31",
        "COOLED": "2026-01-31 12:00:00",
        "PROGRAM": "2026_01",
        "MASK": "0x1F",
        "OBJECT": "1.10",
        "SWVER": "1.10",
        "FILTER": "true",
        "TICKET": "1" * 30,
    }
    others = {
        "AIRMASS": ("1.10", 1.1),
        "CLDCOVER": ("0.50", 0.5),
        "SITELONG": ("-070.7", -70.7),
        "ZONE": ("-03", -3),
        "FOCUS": ("1e3", 1000.0),
        "STEPS": ("1_000", 1000),
        "COUNT": ("0", 0),
        "GAIN": ("010", 10),
        "DOME": ("true", True),
        "QUOTED": ("'12'", "12"),
    }
    typed = texts | {key: text for key, (text, _) in others.items()} | {"GONE": "null"}
    header = load("header:\n" + "".join(f"  {key}: {text}\n" for key, text in typed.items())).header
    assert same(header, texts | {key: value for key, (_, value) in others.items()})


@pytest.mark.parametrize(
    ("text", "value"), [("030", 30), ("09", 9), ("1e2", 100), ("1_00", 100), ("0x20", 32)]
)
def test_numbers_are_decimal(load, text, value):
    keys = f"temperature: {text}, detector: {{read_noise_e: {text}, wiring: {{rows: {text}}}}}"
    array = load(f"arrays: {{A1: {{{keys}}}}}").arrays["A1"]
    assert array.temperature == array.detector.read_noise_e == array.detector.wiring.rows == value


@pytest.mark.parametrize("text", ["NO", "off", "1.10", "007", "1e3", "2026-01-31", "12:30"])
def test_text_stays_as_typed(load, tmp_path, text):
    config = load(f"name: {text}\ndata_dir: {text}\narrays:\n A1:\n  filter: {text}")
    assert same((config.name, config.arrays["A1"].filter), (text, text))
    assert config.data_dir == tmp_path / text


def test_switches_names_and_null(load):
    config = load(
        "format: '1'\nfast: yes\npvaccess: OFF\nheader: {dichroic: null}\n"
        "arrays: {a2: ~, A1: {biases: {ON: {volts: 1, low: 0, high: 2}}}, NO: {like: A1}}",
        base="extends: nici\n",
    )
    assert (config.fast, config.pvaccess, list(config.arrays)) == (True, False, ["A1", "NO"])
    assert "ON" in config.arrays["NO"].biases and "DICHROIC" not in config.header


def test_an_archons_keys(load):
    overrides = (
        "RAWSEL: 010, IntMS: 1e3, FANDISABLE: on, Output drain: 23.50, MOD9/HVHC_LABEL2: 1.10"
    )
    keys = f"standin: on, acf: standin.acf, load: yes, port: null, overrides: {{{overrides}}}"
    config = load(
        f"arrays: {{A1: {{archon: {{profile: {{like: sta, shutter: no}}, {keys}}}}}}}", ""
    )
    archon = config.arrays["A1"].archon
    assert (archon.load, archon.port) == (True, 4242)
    assert same(list(archon.overrides.values()), [10, 1000, 1, 23.5, "1.10"])
    assert not archon.profile.shutter


def test_args_are_read_as_the_constructor_asks(load):
    class Wheel(PVGroup):
        def __init__(self, *, mode: "str", slots: list[int], version="1", debug=True, **keys): ...

    args = "mode: off, slots: [010], version: 1.10, debug: off, macros: {N: 01, ON: no}"
    more = "t: 1e3, T: 0123, lat: -30:14:26.7, quiet: yes, at: {1: null, NO: 0x48}"
    (group,) = load(f"pvgroups: [{{class: 'a:B', args: {{{args}, {more}}}}}]").pvgroups
    untyped = {"t": 1e3, "T": "0123", "lat": "-30:14:26.7", "quiet": True}
    untyped["at"] = {1: None, "NO": 72}
    expected = {"mode": "off", "slots": [10], "version": "1.10", "debug": False}
    assert same(group.args_for(Wheel), expected | {"macros": {"N": "01", "ON": "no"}} | untyped)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prefix: A\nPrefix: B", ":3: Prefix is given twice, first as prefix"),
        ("header: {SITE: a, site: b}", "site is given twice"),
        ("write_timeout_s: 1:30", "write_timeout_s: .* valid number"),
        ("write_timeout_s: !!float 1:30", ":2: 1:30 is not a number"),
        ("write_timeout_s: yes", "write_timeout_s: .* valid number"),
        ("fast: 2026-01-31", "fast: .* valid boolean"),
        ("header: {SITE: [a, b]}", "header.SITE: expected one value"),
        ("header:\n  SLIT: #5", "header.SLIT: it has no value"),
        ("header: {FOCUS: .inf}", "finite|cannot be inf"),
    ],
)
def test_a_mistake_takes_one_line(load, text, cause):
    with pytest.raises(ValueError, match=cause) as error:
        load(text)
    assert "\n" not in str(error.value)


def test_tags_do_not_bring_back_yamls_rules(load):
    header = load("header: {A: !!int 030, B: !!float 030, DATE-CAL: !!timestamp 2026-01-31}").header
    assert same(header, {"A": 30, "B": 30.0, "DATE-CAL": "2026-01-31"})


def test_a_value_lost_to_a_comment_is_not_dropped_in_silence(load, caplog):
    config = load("header:\n  SLIT: #5\narrays:\n  A2: null", base="extends: nici\n")
    assert "SLIT" not in config.header
    (warning,) = caplog.messages
    assert warning.startswith("SLIT has no value, so it is left out; put quotes")


@pytest.mark.parametrize(
    ("date", "exists"),
    [
        ("2024-02-29", True),
        ("2016-12-31T23:59:60.123456789", True),
        ("2026-02-29", False),
        ("2026-31-01", False),
        ("2026-01-31T25:00:00", False),
    ],
)
def test_a_date_must_exist(load, caplog, date, exists):
    assert load(f"header: {{DATE-CAL: {date}}}").header == ({"DATE-CAL": date} if exists else {})
    assert ("no such date" in caplog.text) != exists
