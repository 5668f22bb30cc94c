"""Rows taken many at once must give what they give one at a time."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ioc.detectors.ccd.area import Rows
from ioc.detectors.ccd.readout import CcdReadout, Line
from ioc.detectors.ccd.register import Register
from sequencer.firmware.engine import preview
from sequencer.firmware.tree import Tree
from tests.support.lab import Ccd


@pytest.mark.parametrize("lit", [False, True])
@pytest.mark.parametrize("vendor", ["e2v", "itl"])
def test_every_kind_of_line(vendor, lit):
    bench, rng = Ccd(vendor=vendor), np.random.default_rng(0)
    wiring, tree = bench.spec.wiring, Tree(bench.program.words)
    readout = CcdReadout(wiring)
    kinds = dict.fromkeys(
        readout.serial(step.parts)
        for address in bench.program.mains.values()
        for piece in preview(tree, address)[0]
        for step in readout.follow(piece.node)
        if isinstance(step, Line)
    )
    reading = next(kind for kind in kinds if kind.forgets and kind.conversions)
    assert any(kind.flushes for kind in kinds)
    charge = rng.uniform(0, 1e4, (7, wiring.columns, 16)).astype("f4")
    rows = Rows(charge if lit else None, *rng.uniform(0.01, 0.1, (2, 7)).astype("f4"))

    def lines(kind, together):
        register, seen = Register(wiring), []
        video = SimpleNamespace(batch_lines=3, add=lambda _, lines: seen.extend(lines))
        for serial in (kind, reading):
            if together:
                register.take(rows, serial, video)
            for row in range(0 if together else 7):
                register._receive(rows.part(row, 1))
                register.clock(serial, video)
        return seen

    for kind in kinds:
        assert_allclose(lines(kind, True), lines(kind, False), rtol=1e-5, atol=1e-6)
