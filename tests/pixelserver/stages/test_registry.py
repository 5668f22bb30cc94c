"""Stages on the wire."""

import pytest

from pixelserver.link import wire
from pixelserver.link.messages import Deliver
from pixelserver.stages.coadd import Coadd
from pixelserver.stages.correct import Correct, Keep
from pixelserver.stages.linearize import Linearity, Linearize
from pixelserver.stages.ramp import Ramp
from pixelserver.stages.reads import KeepReads
from pixelserver.stages.reduction import Reduction, Route
from pixelserver.stages.registry import STAGES

NAMES = {"A": {"SCI": "dark 1 A SCI"}}
EACH = (
    KeepReads(),
    Linearize(Linearity(coefficients=(1.0, 2.0, 3.0))),
    Coadd(reads=4, fowler=True),
    Ramp(0.5, 2.0, 7.0, 6e4, Linearity(maps="linearity 2"), linearize=True),
    Correct(dark=NAMES),
    Keep(NAMES),
)
PLAN = Deliver("an id", (Reduction(0, EACH, (Route("A", "SCI"),), frames=None),), {})


def test_every_stage_arrives_as_it_was_sent():
    assert {type(stage) for stage in EACH} == set(STAGES.values())
    assert wire.decode(wire.encode(PLAN)) == (PLAN, 0)


@pytest.mark.parametrize(
    ("sent", "changed", "cause"),
    [
        ('"Coadd"', '"Despeckle"', "lacks the stage Despeckle"),
        ('"Coadd"', '"Reduction"', "lacks the stage Reduction"),
        ('"stage": "Coadd", ', "", "stage"),
        ('"reads": 4', '"reads": "many"', "reads"),
        ('"reads": 4', '"reads": 4, "weights": 1', "weights"),
    ],
)
def test_a_stage_that_is_not_understood_is_refused(sent, changed, cause):
    (header,) = wire.encode(PLAN)
    with pytest.raises(wire.WireError, match=cause):
        wire.decode([header.decode().replace(sent, changed).encode()])
