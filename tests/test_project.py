"""What must stay true of the repository."""

import asyncio
import re

import pytest

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.frontends.ca import pvlist
from tests.support import ROOT


@pytest.mark.parametrize("name", ["nici", "lsst-itl"])
def test_descriptions_and_units_fit_their_epics_fields(name):
    instrument = asyncio.run(describe(load_config(name)))
    for signal in instrument.signals.values():
        assert 0 < len(signal.doc) < 40 and len(getattr(signal.kind, "unit", "")) < 8, signal.name
    if name == "nici":
        assert (ROOT / "docs" / "pvs.md").read_text() == pvlist.page(instrument), "run `make docs`"


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\(([\w./-]+)", page.read_text())
    ]
    assert len(links) > 10 and [link for link in links if not link.exists()] == []
