"""Tcl macros, in a real interpreter."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ioc.frontends.commands import macro
from tests.support import arrayioc
from tests.support.small import GAIN

has_tkinter = bool(importlib.util.find_spec("_tkinter"))
pytestmark = pytest.mark.skipif(
    not (shutil.which("tclsh") or has_tkinter), reason="there is no Tcl"
)

# The steps of section 3.3, with that document's capitals and without destination commands.
FOWLER = """
Proc correlate {} {
    Global settle expose sink
    clock1 reset
    IMAGE NEW    # the pedestal
    CLOCK SCAN $settle
    IMAGE PEDESTAL
    IMAGE NEW
    CLOCK SCAN $expose
    IMAGE ADD 0
    IMAGE DECODE 0
    IMAGE SENDTO $sink
}
lassign $argv settle expose sink
correlate
puts "ndr is [Acquire1 cget -ndr] in [clock format 0 -format %Y -gmt 1]"
"""


def run(ioc, *arguments, **options):
    return arrayioc("macro", "--port", ioc.port, *arguments, **options)


@pytest.mark.parametrize("interpreter", ["tclsh", "tkinter"])
def test_a_fowler_procedure_gives_the_built_in_image(nici, scene, tmp_path, interpreter):
    if not (has_tkinter if interpreter == "tkinter" else shutil.which("tclsh")):
        pytest.skip(f"there is no {interpreter}")
    nici.show(scene)
    (tmp_path / "fowler.tcl").write_text(FOWLER, "utf-16", newline="\r\n")
    environment = os.environ | ({"PATH": ""} if interpreter == "tkinter" else {})
    done = run(nici, tmp_path / "fowler.tcl", 20, 3000, "quicklook", env=environment)
    assert done.returncode == 0 and "ndr is 1 in 1970" in done.stdout, done.stderr
    image = nici.image()
    assert_allclose(image, scene * 3 / GAIN, atol=1.01)
    assert_array_equal(image, nici.acquire(AcquireTime=3, PedestalDelay=0.02))


def test_the_bundled_macros(nici, scene):
    nici.show(scene)
    nici.acquire()
    assert run(nici, "fowler", 2000, 4).returncode == 0
    assert_allclose(nici.file()[1].data, scene * 2 / GAIN, atol=1.01)
    assert run(nici, "chop", 2).returncode == 0
    assert [hdu.header["NCOADDS"] for hdu in nici.file()[1:3]] == [4, 4]
    assert run(nici, "ladder", 100, 200).stdout.count("FF1 wrote") == 4
    assert (nici.file()[0].header["ITIME"], nici.get("cam1:AcquireTime_RBV")) == (200, 1.0)


def test_a_failure_names_its_line(nici, tmp_path):
    (tmp_path / "bad.tcl").write_text("set a 1\nAcquire1 configure -ndr 0\n")
    done = run(nici, tmp_path / "bad.tcl")
    assert (
        done.returncode == 1
        and "bad.tcl:2: error: Acquire1: -ndr: 0 is out of range" in done.stderr
    )
    (tmp_path / "bad.tcl").write_text("exit 3")
    assert run(nici, tmp_path / "bad.tcl").returncode == 3


def test_without_tcl_there_is_a_clear_message(tmp_path, monkeypatch):
    (tmp_path / "any.tcl").write_text("")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "_tkinter", None)
    with pytest.raises(ValueError, match="install tclsh"):
        macro.run(tmp_path / "any.tcl", "127.0.0.1", 1, [])


@pytest.mark.parametrize(
    ("commands", "left"),
    [
        ("CLOCK1 SCAN", "scans that no IMAGE NEW took (1)"),
        ("IMAGE1 NEW", "an IMAGE NEW that waits for a scan"),
        ("FF1 NEW; exit", "a FF NEW that waits for an image"),
    ],
)
def test_unfinished_work_fails_its_macro_and_never_reaches_the_next(
    nici, scene, tmp_path, commands, left
):
    nici.show(scene)
    (tmp_path / "stray.tcl").write_text(commands)
    done = run(nici, tmp_path / "stray.tcl")
    assert done.returncode == 1 and f"left work unfinished on array 1: {left}" in done.stderr
    done = run(nici, "fowler")
    assert done.returncode == 0 and f"dropped {left}" in done.stderr
    assert_allclose(nici.file()[1].data, scene / GAIN, atol=1.01)
    client = nici.socket()
    client.ok(commands.partition(";")[0], "Acquire1 wait", "SM RECOVER")
    assert (client.ok("SM1 EMPTY"), client.reports[-1]) == ("", f"SM1 dropped {left}")


@pytest.mark.parametrize("work", ["Acquire1 go; Acquire1 wait", "CLOCK1 SCAN 600000; after 600000"])
def test_ctrl_c_ends_the_exposure_and_the_macro_cleans_up(slow, tmp_path, work):
    (tmp_path / "long.tcl").write_text(
        "Acquire1 configure -integrate 600000\n"
        f"try {{{work}}} finally {{Acquire1 configure -integrate 2000}}"
    )
    command = [sys.executable, "-m", "ioc", "macro", "--port", str(slow.port), "long.tcl"]
    with subprocess.Popen(command, cwd=tmp_path, process_group=0) as process:
        slow.wait("seq1:State_RBV", "Running")
        os.killpg(process.pid, signal.SIGINT)
    after = [slow.get(pv) for pv in ("cam1:AcquireTime_RBV", "seq1:State_RBV", ":sm1:State_RBV")]
    assert (process.returncode, after) == (130, [2, "Idle", "OK"])


def test_help(nici):
    assert "Usage: arrayioc macro fowler [" in run(nici, "fowler", "--help").stdout
    assert "did you mean fowler?" in run(nici, "fowlr").stderr
    client = nici.socket()
    for name in client.ok("help").partition(".")[0].split()[3:]:
        assert client.ok(f"help {name}").startswith(f"{name} ")
    assert "CLOCK SCAN [time_ms] [count] [delay_us]" in client.ok("CLOCK1 help")


NAMES = """
set name #7.fits
proc save {} {IMAGE NEW 1 #ones, which need no scan
    FF1 STRING SLIT "#3" "the #3 slit" # a comment
    IMAGE SENDTO FF; FF1 NEW; FF1 CLOSE
}
FF1 OPEN "#5.fits"; save
ff1 open {#6.fits} #6.fits is its name
save
foreach once {1} {OUT1 FF OPEN $name; save}
FF1 OPEN #8.fits; save
"""


def test_a_value_may_start_as_a_comment_does(nici, tmp_path):
    (tmp_path / "names.tcl").write_text(NAMES)
    done = run(nici, tmp_path / "names.tcl")
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in nici.data.glob("#*")) == [f"#{n}.fits" for n in "5678"]
    assert nici.file()[0].header["SLIT"] == "#3"
    assert "put quotes round #9.fits" in nici.socket().ask("FF1 OPEN #9.fits")
