"""Seeing, on the boards of earlier releases."""

import pytest

from tests.reference.test_peers import EARLIER, NOW, infrared, peers  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("board", EARLIER)
def test_an_earlier_board_shows_the_seeing(infrared, board):  # noqa: F811
    rig = infrared(board, NOW)
    rig.set("sim1", Scene="Stars")
    for seeing in (3, rig.get("sim1:Seeing")):
        rig.put("sim1:Seeing", seeing)
        rig.expose(2)
        assert rig.get("star1:FWHM_RBV") == pytest.approx(seeing, rel=0.05)
