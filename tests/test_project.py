"""What must stay true of the repository."""

import asyncio
import re

import pytest

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.frontends.ca import pvlist
from tests.support import ROOT


@pytest.mark.parametrize("name", ["nici", "lsst-raft", "archon"])
def test_descriptions_and_units_fit_their_epics_fields(name):
    instrument = asyncio.run(describe(load_config(name)))
    for signal in instrument.signals.values():
        assert 0 < len(signal.doc) < 40 and len(getattr(signal.kind, "unit", "")) < 8, signal.name
    if name == "nici":
        assert (ROOT / "docs/reference/pvs.md").read_text() == pvlist.page(instrument), (
            "run `make docs`"
        )


def test_links_in_the_docs_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}

    links = [
        (page.parent / target if target else page, anchor)
        for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md"))
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text())
    ]
    broken = [(p, a) for p, a in links if not p.exists() or (a and a not in anchors(p))]
    assert len(links) > 50 and broken == []
