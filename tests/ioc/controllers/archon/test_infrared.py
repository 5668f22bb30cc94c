"""An infrared array on an Archon: the stand-in's charge, and a configured saturation."""

import numpy as np
import pytest

from ioc.controllers.archon.standin import pixels
from ioc.controllers.archon.standin.buffers import Buffers
from sequencer.archon.machine import Clocked
from sequencer.archon.taps import geometry_of
from tests.support.archon import small_acf


def frames(buffers, geometry, lights_s, keeps_charge):
    """The newest is fetched first."""
    for light_s in lights_s:
        buffers.begin(Clocked(0, 0, 0), geometry, light_s, keeps_charge)
    held = sorted(buffers.held.values(), key=lambda each: -each.number)
    return [each.data.view("<u2").astype(float) for each in held][::-1]


@pytest.mark.parametrize(
    ("lights_s", "keeps_charge", "new_s"),
    [
        ((0, 20, 21), True, 1),
        ((0, 5, 10, 15, 20, 21), True, 1),
        ((20, 0, 21), True, 41),
        ((0, 20, 21), False, 41),
    ],
)
def test_two_reads_differ_by_the_shot_noise_that_they_do_not_share(lights_s, keeps_charge, new_s):
    geometry = geometry_of(small_acf())
    read = dict(
        zip(lights_s[-3:], frames(Buffers(), geometry, lights_s, keeps_charge), strict=True)
    )
    bias = np.mean([pixels.frame(geometry, 0, n) for n in range(50)], axis=0).ravel()
    rate = (np.mean([pixels.frame(geometry, 10, n) for n in range(50)], axis=0).ravel() - bias) / 10
    sky = rate < 125
    expected = 2 * 5**2 + new_s * rate[sky].mean() / 2
    assert (read[21] - read[20] - rate)[sky].var() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("configured", "card"), [(None, None), (51_000, 51_000), (1e6, 65_535)])
def test_a_configured_saturation_reaches_the_cards(rig, configured, card):
    rig.server.configure(small_acf())
    rig.start().serve(rig.folder / "lab.yaml", detector={"saturation_adu": configured})
    header = rig.expose(1).header
    assert header.get("SATLEVL1") == header.get("SATLEVEL") == card
