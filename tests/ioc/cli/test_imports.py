import subprocess
import sys


def test_the_command_line_starts_without_the_large_libraries():
    """They would treble `seq compile`'s time, and numpy must come after `process.prepare`."""
    code = "import sys, ioc.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert not {"numpy", "pydantic", "astropy", "caproto"} & set(loaded)
