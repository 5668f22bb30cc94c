"""What the trials find in the real scripts, against counts from their text."""

from dataclasses import replace

import pytest

from ioc.config.archon import ArchonConfig
from ioc.controllers.archon.checks import leftovers
from ioc.controllers.archon.setup import from_file
from ioc.controllers.archon.timing import timing_of
from ioc.signals.refused import Refused
from tests.support import needs_shared
from tests.support.archon import PROFILES, REAL

pytestmark = needs_shared


def real(name, **keys):
    keys = {"profile": PROFILES[name], "repeated": "first", "load": True} | keys
    return from_file(ArchonConfig(host="x", acf=str(REAL / f"{name}.acf"), **keys))


@pytest.mark.parametrize(
    ("name", "shape", "unit_ticks", "wait_s"),
    [
        ("lvm_100khz", (4080, 12360), 1 + 10 * 100_001 + 1, 0),
        ("lvm_2021_crlf", (4080, 4120), 100_000, 0),
        ("boss_v8", (4224, 8704), 100_000, 0.1 + 0.08),  # NoIntMS, and ReadMode
        ("90prime", (4080, 16480), 100_000, 0),
        ("osu4k_1amp", (4064, 4084), 100_000, 0.1),
    ],
)
def test_each_ccd_script_fits_its_profile(name, shape, unit_ticks, wait_s):
    setup = real(name)
    timing = timing_of(setup)
    assert (setup.geometry.shape, timing.unit_ns, timing.warnings) == (shape, unit_ticks * 10, ())
    assert timing.stamped and wait_s < timing.wait_ns / 1e9 < wait_s + 0.05
    assert setup.parameters["CONTINUOUSEXPOSURES"] == 0 and timing.frame_ns > 1e9


def test_the_h2rg_script_spaces_its_reads_by_a_frame_and_its_timer():
    timing = timing_of(real("hispec_h2rg"))
    assert timing.unit_ns == pytest.approx(1e6, rel=1e-3) and timing.warnings == ()
    assert 0 < timing.spacing_ns - timing.frame_ns < 1e6


def test_a_long_time_uses_a_multiplier_only_if_it_works():
    assert timing_of(real("osu4k_1amp")).split(2_400_000) == (800_000, 3)
    with pytest.raises(Refused, match="1000 s at most"):
        timing_of(real("90prime")).split(2_400_000)


@pytest.mark.parametrize("name", [name for name in PROFILES if name != "hispec_h2rg"])
def test_azcams_dark_time_is_found_in_every_ccd_script(name):
    file, left = real(name), real(name, overrides={"NoIntMS": 600_000})
    assert leftovers(file, None) == {}
    assert leftovers(left, file) == {"NOINTMS": file.stored["NOINTMS"]}
    assert leftovers(left, left) == {"NOINTMS": 0}


@pytest.mark.parametrize("name", [name for name in PROFILES if name != "hispec_h2rg"])
@pytest.mark.parametrize("change", [{"LINES": 100}, {"OVERSCANPIXELS": 300}])
def test_a_put_is_checked_against_the_counts(name, change):
    with pytest.raises(Refused, match="the script and the frame's counts disagree"):
        timing_of(replace(real(name), live=change))


def test_skipped_lines_are_no_delay():
    timing = timing_of(replace(real("90prime"), live={"PRESKIPLINES": 2000}))
    assert timing.wait_ns > 5e9 and not timing.bias_is_dark


def test_a_misfit_lists_the_parameters_the_modes_and_a_profile_that_fits():
    with pytest.raises(Refused, match=r"INTMS.*`hispec` fits.*modes are .*UTR_RR.*Start, Expose"):
        timing_of(real("hispec_h2rg", profile="sta"))


def test_a_script_that_ships_free_running_names_its_switch():
    with pytest.raises(Refused, match="add `ContinuousExposures: 0`"):
        timing_of(real("90prime", profile={"start": ["IntMS=time", "Exposures=1"]}))
