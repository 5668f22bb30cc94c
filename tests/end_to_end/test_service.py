"""The IOC as a service: restarts, access, listeners, shutdown and installation."""

import json
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from epics import ca

from tests.support import ROOT, eventually, small
from tests.support.live import Ioc, Refused, alive, read_fits


@pytest.mark.slow
def test_settings_survive_a_restart_and_a_damaged_file_is_set_aside(tmp_path):
    config = small.one_array(tmp_path)
    (tmp_path / "other.seq").write_text(small.aladdin_source() + "REP_FUNC Extra 1\n")
    values = {
        "seq1:File": "other.seq",
        "seq1:Ptr:Extra": 9,
        "seq1:Trigger4:Main": "Reset",
        "cam1:Subarrays": "0 0 8 16, 20 0 8 16",
        "cam1:AcquireTime": 2.5,
        "idac1:VDETCOM": -3.1,
        "idac1:VDDUC": -3.3,
        "fits1:Object": "\u00e9toile",
    }
    prefix = f"KEEP{os.getpid()}:"
    with Ioc(config, tmp_path, prefix=prefix) as ioc:
        for name, value in values.items():
            ioc.put(name, value)
        ioc.acquire()
    (saved,) = ioc.data.glob(".arrayioc-*.json")
    assert json.loads(saved.read_text())["format"] == 2
    with Ioc(config, tmp_path, prefix=prefix) as ioc:
        assert {name: ioc.get(f"{name}_RBV") for name in values} == values
        assert ioc.get("fits1:FileNumber_RBV") == 2
    saved.write_text(broken := saved.read_text()[:50])
    with Ioc(config, tmp_path, prefix=prefix) as ioc:
        assert ioc.get("cam1:AcquireTime_RBV") == 1
        assert "set aside" in ioc.get("cam1:StatusMessage_RBV")
    assert saved.with_suffix(".damaged1").read_text() == broken


def test_it_stops_cleanly_as_procserv_stops_it(tmp_path):
    """procServ starts it with SIGTERM blocked, and sends that to its whole process group."""
    launch = (
        "import os, signal, sys; os.setsid(); "
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    with Ioc(small.one_array(tmp_path), tmp_path, wrapper=[sys.executable, "-c", launch]) as ioc:
        assert ioc.process.pid not in [os.getpgid(child.pid) for child in ioc.children()]
        os.killpg(ioc.process.pid, signal.SIGTERM)
        assert ioc.process.wait(20) == 0
    assert "ERROR" not in ioc.log.read_text()


@pytest.mark.slow
def test_access_is_by_address_and_every_write_is_logged(tmp_path):
    access = {"write": ["127.0.0.1", "127.0.0.2"], "engineering": ["127.0.0.2/32"]}
    with Ioc(small.one_array(tmp_path, access=access, car_error="ERROR"), tmp_path) as ioc:
        rights = {
            n: bool(ca.write_access(ioc.chid(n)))
            for n in ("cam1:NumReads", "idac1:VDETCOM", "idac1:VDDUC", "seq1:File")
        }
        assert list(rights.values()) == [True, True, False, False]
        ioc.put("cam1:NumReads", 3)
        with pytest.raises(Refused):
            ioc.put("idac1:VDDUC", -3.9)
        observer, engineer, stranger = (ioc.socket(source=f"127.0.0.{n}") for n in (1, 2, 3))
        for line in (
            "IDAC1 configure -VDDUC -3.9",
            "CLOCK1 RESET",
            "IMAGE1 FLUSH",
            "CLOCK1 DSCP 9 small.seq",
        ):
            assert "no engineering access" in observer.ask(line)
            engineer.ok(line, "Acquire1 wait")
        assert "no write access" in stranger.ask("Acquire1 configure -ndr 2")
        assert stranger.ok("Acquire1 cget -ndr") == "3"
        assert ioc.metadata(":dc:applyC", ctrl=True)["enum_strs"] == (
            "IDLE",
            "PAUSED",
            "BUSY",
            "ERROR",
        )
    log = ioc.log.read_text()
    assert "put A1:cam1:NumReads = '3' by " in log and "Channel Access from 127.0.0.1" in log
    assert "command 'CLOCK1 RESET' by the command socket from 127.0.0.2" in log


@pytest.mark.parametrize(("pvaccess", "kind"), [(False, "inet"), (True, "tcp")])
@pytest.mark.slow
def test_every_listener_is_on_loopback_by_default(tmp_path, pvaccess, kind):
    """pvxs always binds its UDP sockets to the wildcard address, and filters what they get."""
    unset = [f"--unset={name}" for name in os.environ if name.endswith("INTF_ADDR_LIST")]
    with Ioc(
        small.one_array(tmp_path, pvaccess=pvaccess), tmp_path, wrapper=["env", *unset]
    ) as ioc:
        processes = [psutil.Process(ioc.process.pid), *ioc.children()]
        bound = {tuple(c.laddr) for process in processes for c in process.net_connections(kind)}
        assert ("127.0.0.1", ioc.ca_port) in bound
        assert {address for address, _ in bound} <= {"127.0.0.1", "127.255.255.255"}, bound


@pytest.mark.parametrize(
    "number", [pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL]
)
@pytest.mark.slow
def test_no_child_outlives_the_ioc(tmp_path, number):
    with Ioc(small.one_array(tmp_path), tmp_path, fast=False) as ioc:
        ioc.set(AcquireTime=600)
        done, children = ioc.start("cam1:Acquire"), ioc.children()
        ioc.wait("seq1:State_RBV", "Running")
        if number == signal.SIGKILL:
            children[0].suspend()
        ioc.process.send_signal(number)
        assert ioc.process.wait(30) == (0 if number == signal.SIGTERM else -9)
        eventually(lambda: not any(map(alive, children)))
        assert len(children) == 2
        if number == signal.SIGTERM:
            done()


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "data", "demo", "*.egg-info")
    )
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.run([*install, "--target", site, source], check=True, capture_output=True)
    shutil.rmtree(source)
    # An editable install must not supply files that the wheel lacks.
    (site / "sitecustomize.py").write_text(
        "import sys\n"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in repr(f).lower()]\n"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(
        [site / "bin" / "arrayioc", "demo"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    fits_file, picture = (tmp_path / line for line in done.stdout.split())
    file = read_fits(fits_file)
    assert (file[0].header["NDR"], file[1].data.shape) == (4, (1024, 1024))
    assert file[1].data.max() > 10 * file[1].data.mean()
    assert picture.read_bytes().startswith(b"\x89PNG")
    for shipped in (
        "arrayioc_config/macros/chop.tcl",
        "ioc/frontends/commands/objects.tcl",
        "ioc/frontends/display/static/app.js",
    ):
        assert (site / shipped).is_file()


@pytest.mark.slow
def test_an_edit_to_the_program_or_the_configuration_outranks_a_saved_value(tmp_path):
    config, program = small.one_array(tmp_path), tmp_path / "small.seq"
    (tmp_path / "other.seq").write_text(program.read_text())
    with Ioc(config, tmp_path, prefix="EDIT:") as ioc:
        ioc.set("idac1", VDETCOM=-3.6, VGGCL=-2)
        ioc.put("seq1:File", "other.seq")
        ioc.set("seq1:Ptr", ResetWidth=20)
        ioc.set(Subarrays="0 0 8 16", DigitalAverages=2)
    (saved,) = ioc.data.glob(".arrayioc-*.json")
    assert [name for name in json.loads(saved.read_text())["settings"] if "Ptr" in name] == [
        "A1:seq1:Ptr:ResetWidth"
    ]
    (tmp_path / "new.seq").write_text(program.read_text() + "    REP_FUNC ResetWidth 30\n")
    small.one_array(tmp_path, {"program": "new.seq", "biases": {"VDETCOM": {"volts": -3.2}}})
    with Ioc(config, tmp_path, prefix="EDIT:") as ioc:
        names = "idac1:VDETCOM idac1:VGGCL seq1:Ptr:ResetWidth cam1:Subarrays cam1:DigitalAverages"
        assert [ioc.get(f"{name}_RBV") for name in names.split()] == [-3.2, -2, 30, "0 0 8 16", 2]
        assert ioc.get("seq1:File_RBV").endswith("new.seq")
    log = ioc.log.read_text()
    assert "VDETCOM = -3.6 is not restored, because its configured value has changed" in log
    assert "restored A1:idac1:VGGCL = -2.0" in log
