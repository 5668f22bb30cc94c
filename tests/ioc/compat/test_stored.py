"""Configurations and saved settings of earlier releases."""

import pytest

from ioc.compat import stored
from ioc.config.schema import ArrayConfig


@pytest.mark.parametrize(("saved", "read"), [(1, 2), (2, 2), (3, 3)])
def test_only_format_1_is_renumbered(saved, read):
    assert stored.saved_settings({"format": saved, "settings": {}})["format"] == read


def test_a_saved_header_loses_only_the_cards_that_are_now_refused():
    text = "A = 1; DATE-OBS = 2026-01-01"
    file = {"format": 1, "settings": {"A2:fits1:Header": text, "A2:fits1:Object": text}}
    settings = stored.saved_settings(file)["settings"]
    assert settings == {"A2:fits1:Header": "A = 1", "A2:fits1:Object": text}


@pytest.mark.parametrize("detector", [{}, {"kind": "archon"}])
def test_an_archons_detector_is_generic_under_its_old_name(detector):
    keys = {"archon": {"host": "127.0.0.1", "profile": "sta"}, "detector": detector}
    assert ArrayConfig.model_validate(keys).detector.kind == "generic"
