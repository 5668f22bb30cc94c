"""NICI's list of destinations."""

import pytest

from ioc.exposure.routing import parse_destinations
from ioc.signals.refused import REFUSALS


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        ("{fitsfile data}", {"FF": "data"}),
        ("fitsfile dhs", {"FF": "dhs"}),
        ("{fitsfile {data}} ql", {"FF": "data", "QUICKLOOK": ""}),
        ("fitsfile data quicklook", {"FF": "data", "QUICKLOOK": ""}),
        ("{fitsfile fs} {data dest}", {"FF": "fs", "DHS": ""}),
        ('{fitsfile "my data"}', {"FF": "my data"}),
        ("{fitsfile run} FF", {"FF": "run"}),
        ("fitsfile, data", {"FF": "", "DHS": ""}),
        ("{fitsfile} data", {"FF": "", "DHS": ""}),
        ("fitsfile data dest", {"FF": "", "DHS": ""}),
        ("fitsfile {fitssocket lab:1}", {"FF": "", "FS": "lab:1"}),
        ("{FF DHS}", {"FF": "", "DHS": ""}),
    ],
)
def test_a_prefix_may_be_any_word(text, chosen):
    assert parse_destinations(text) == chosen


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{fitsfile my data}", "takes one word"),
        ("{fitsfile a} {fitsfile b}", "FF is given twice"),
        ("{fitsfile .}", "leading dot"),
        ("{fitsfile night/}", "a file name has"),
    ],
)
def test_what_could_be_misread_is_refused(text, cause):
    with pytest.raises(REFUSALS, match=cause):
        parse_destinations(text)
