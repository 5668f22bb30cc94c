"""Bad puts, and the traps that Channel Access clients fall into."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from epics import ca

from tests.support import arrayioc, base_tool
from tests.support.live import Refused

BAD = [
    ("cam1:AcquireTime", -1, "out of range"),
    ("cam1:AcquireTime", "nan", "NaN"),
    ("cam1:AcquireTime", "inf", "out of range"),
    ("cam1:AcquireTime", "soon", "not a number"),
    ("cam1:NumReads", 1.7, "not a whole number"),
    ("cam1:NumImages", 3_000_000_000, "out of range"),
    ("cam1:SampleMode", 7, "not one of: Single, Fowler, Ramp"),
    ("cam1:Subarrays", "0 0 4 16", "minimum of 8x16"),
    ("cam1:Subarrays", "60 0 8 16", "outside the 64x64"),
    ("cam1:Subarrays", "0 0 8", "x y width height"),
    ("cam1:Subarrays", "0 0 8 16," * 100, "limit is 1 to 32"),
    ("cam1:CoaddPattern", "A Z", "letters A to H"),
    ("cam1:Destinations", "printer", "unknown destination"),
    ("cam1:Destinations", "FS nowhere", "host:port"),
    ("cam1:Sequence", "../x", "data label"),
    ("cam1:BinX", 2, "can only do 1"),
    ("cam1:TriggerMode", "External", "can only do Internal"),
    ("fits1:FilePath", "/etc", "outside the data folder"),
    ("fits1:FilePath", "../", "outside the data folder"),
    ("fits1:FilePath", "missing", "does not exist"),
    ("fits1:FileName", "../up", "no /"),
    ("fits1:Header", "NAXIS = 3", "follows from the data"),
    ("fits1:Header", "TOO_LONG_KEY = 3", "not a FITS keyword"),
    ("seq1:File", "/etc/passwd", "outside the sequence folders"),
    ("seq1:File", "nothing.seq", "no file nothing.seq"),
    ("seq1:Main", "Reed", "did you mean Read?"),
    ("seq1:Trigger3:Main", "Nope", "no main named"),
    ("seq1:Trigger", 8, "out of range"),
    ("seq1:Trigger", 4, "trigger 4 has no main"),
    ("seq1:Ptr:ReadFours", 65536, "out of range"),
    ("seq1:Ptr:Window", "Read", "no subroutine named"),
    ("seq1:RepSubr9:Value", 1, "no pointer in this slot"),
    ("idac1:VGGCL", 1, "use -4 to 0 V"),
    ("sim1:SceneFile", "/etc/passwd", "outside the data folder"),
    ("sim1:SceneFile", "wide.fits", "of 64x64; it has 1 of 65x64"),
    ("sim1:SceneFile", "nan.fits", "nan at x=0, y=0"),
    ("sim1:SceneFile", "text.fits", "not a readable FITS file"),
    ("sim1:SceneFile", "huge.fits", "99999x99999"),
    ("proc1:DarkFile", "wide.fits", "of 64x64"),
    ("proc1:LinearityFile", "wide.fits", "ZERO, SQUARE, CUBE of 64x64; it has none"),
]


def test_a_bad_put_is_refused_keeps_the_value_and_explains(nici):
    fits.writeto(nici.data / "wide.fits", np.zeros((64, 65)), overwrite=True)
    fits.writeto(nici.data / "nan.fits", np.full((64, 64), np.nan), overwrite=True)
    (nici.data / "text.fits").write_text("hello")
    huge = {"SIMPLE": True, "BITPIX": -64, "NAXIS": 2, "NAXIS1": 99999, "NAXIS2": 99999}
    (nici.data / "huge.fits").write_text(fits.Header(huge).tostring())
    for name, value, cause in BAD:
        before = nici.get(name), nici.get(f"{name}_RBV")
        with pytest.raises(Refused) as refusal:
            nici.put(name, value)
        assert name in str(refusal.value) and cause in str(refusal.value)
        assert (nici.get(name), nici.get(f"{name}_RBV")) == before
    assert nici.acquire().any()


def test_a_link_cannot_lead_out_of_the_allowed_folders(nici, tmp_path):
    (nici.data / "way-out").symlink_to(tmp_path)
    (tmp_path / "secret.seq").write_text("secret")
    (nici.folder / "sneak.seq").write_text(f"[includes]\n{tmp_path}/secret.seq\n")
    for name, value in (("fits1:FilePath", "way-out"), ("seq1:File", "sneak.seq")):
        with pytest.raises(Refused, match="outside"):
            nici.put(name, value)


@pytest.mark.parametrize(
    ("name", "bad", "good"), [("cam1:SampleMode", 9, 1), ("seq1:Main", "X", "Read")]
)
def test_a_refusal_alarms_only_its_own_pv_until_a_good_put(nici, name, bad, good):
    with pytest.raises(Refused):
        nici.put(name, bad)
    assert (nici.metadata(name)["severity"], nici.metadata("cam1:ImageMode")["severity"]) == (2, 0)
    nici.put(name, good)
    assert nici.metadata(name)["severity"] == 0


def test_native_puts_are_checked_as_well(nici):
    for name, value in (("cam1:SampleMode", 11), ("cam1:AcquireTime", float("nan"))):
        before = nici.get(name)
        ca.put(nici.chid(name), value, wait=True)
        assert nici.get(name) == before
        assert f"{name} refused" in nici.get("cam1:StatusMessage_RBV")


def test_text_of_any_kind_and_length_comes_back(nici):
    for text in ("Mu\u00f1oz \u661f \U0001f52d", "x" * 1000, ""):
        nici.put("fits1:Object", text)
        assert nici.get("fits1:Object_RBV") == text
    nici.put("cam1:Sequence.$", "L" * 60)
    assert (nici.get("cam1:Sequence_RBV"), nici.get("cam1:Sequence_RBV.VAL$")) == (
        "L" * 39,
        "L" * 60,
    )
    nici.put("cam1:NumReads", "0x10")
    assert nici.get("cam1:NumReads_RBV") == 16


def test_fields_limits_and_access(nici):
    nici.put("cam1:AcquireTime", 1)
    fields = {
        field: nici.get(f"cam1:AcquireTime.{field}")
        for field in ("EGU", "PREC", "RTYP", "DRVH", "SEVR")
    }
    assert fields == {"EGU": "s", "PREC": 4, "RTYP": "ao", "DRVH": 86400, "SEVR": "NO_ALARM"}
    control = nici.metadata("idac1:VDETCOM", ctrl=True)
    assert (control["units"], control["lower_ctrl_limit"], control["upper_ctrl_limit"]) == (
        "V",
        -4.2,
        -3.0,
    )
    assert [
        bool(ca.write_access(nici.chid(f"cam1:AcquireTime{end}"))) for end in ("", "_RBV", ".EGU")
    ] == [True, False, False]


def test_every_listed_pv_is_served_with_a_time_and_no_empty_words_as_units(nici):
    listed = arrayioc("pvs", nici.folder / "instrument.yaml", "--prefix", ":").stdout.splitlines()
    names = [
        line.split()[0]
        for line in listed
        if not re.search(r"^:A2|^:dc:\w+\.|(Func|Subr)[1-9]", line)
    ]
    assert len(names) > 350
    nici.connect(names)
    for name in names:
        assert nici.metadata(name)["timestamp"] > 1.7e9
        assert nici.metadata(name, ctrl=True).get("units") not in ("count", "none"), name


def test_epics_bases_own_caget_and_caput(nici):
    def tool(name, *arguments):
        words = [
            nici.name(word) if word[:1].islower() and ":" in word else word for word in arguments
        ]
        done = subprocess.run([base_tool(name), "-w", "30", *words], capture_output=True, text=True)
        return done.returncode, (done.stdout + done.stderr).strip()

    assert tool("caput", "-t", "cam1:SampleMode", "Single") == (0, "Single")
    assert tool("caput", "-tS", "cam1:Subarrays", "0 0 8 16") == (0, "0 0 8 16")
    assert tool("caput", "-c", "cam1:Acquire", "1")[0] == 0
    assert Path(tool("caget", "-tS", "fits1:FullFileName_RBV")[1]).is_file()
    count, *pixels = tool("caget", "-t", "image1:ArrayData")[1].split()
    assert int(count) == 64 * 64 and float(pixels[0]) == nici.image()[0, 0]
    assert tool("caput", "-c", "cam1:AcquireTime", "1e9")[0] == 1
    assert "out of range" in tool("caput", "cam1:AcquireTime", "1e9")[1]
    assert tool("caget", "-d", "CTRL_STRING", "cam1:SampleMode")[1].split().count("Single") == 1
    assert "mbbo" in tool("caget", "-d", "CLASS_NAME", "cam1:SampleMode")[1]
    for form in range(35):
        for name in ("cam1:SampleMode", "cam1:AcquireTime", "cam1:StatusMessage_RBV"):
            if name == "cam1:SampleMode" or form % 6 == 0:
                status, output = tool("caget", "-d", str(form), name)
                assert status == 0 and "***" not in output, output


def test_epics_bases_own_camonitor(nici):
    name = nici.name("cam1:AcquireTime")
    nici.put("cam1:AcquireTime", 2.5)
    command = [base_tool("camonitor"), "-w", "30", "-tn", name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            assert monitor.stdout.readline().split() == [name, "2.5"]
            nici.put("cam1:AcquireTime", 7.25)
            assert monitor.stdout.readline().split() == [name, "7.25"]
        finally:
            monitor.kill()
