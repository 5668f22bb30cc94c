"""The tutorial, as it is written."""

import numpy as np
import pytest

from tests.support import ROOT, tutorial
from tests.support.live import read_fits


@pytest.mark.slow
def test_its_commands_give_the_output_and_the_images_that_it_shows(tmp_path):
    assert tutorial.follow(ROOT / "docs/tutorials/first-exposures.md", tmp_path) > 20
    stars, window, stripes, mended = (
        read_fits(path)["SCI"].data for path in sorted(tmp_path.glob("data/*.fits"))
    )
    assert stars.any(axis=0).all() and mended.any(axis=0).all() and mended.any(axis=1).all()
    assert np.flatnonzero(~window.any(axis=1)).tolist() == list(range(256, 768))
    assert stripes.any(axis=0)[:32].tolist() == ([True] * 8 + [False] * 8) * 2
    assert (tmp_path / "timing.png").read_bytes().startswith(b"\x89PNG")
