"""The Phoebus screens, against a running IOC."""

from itertools import combinations
from xml.etree import ElementTree

import pytest
from epics import ca, dbr

from tests.support import arrayioc
from tests.support.wire import LONG, STRING, Wire

TYPES = {
    "combo": {dbr.ENUM},
    "action_button": {dbr.ENUM, dbr.LONG},
    "image": {dbr.FLOAT},
    "progressbar": {dbr.DOUBLE},
    "textentry": {dbr.STRING, dbr.CHAR, dbr.LONG, dbr.DOUBLE},
    "textupdate": {dbr.STRING, dbr.CHAR, dbr.LONG, dbr.DOUBLE, dbr.ENUM},
}
WRITERS = {"combo", "action_button", "textentry"}


@pytest.mark.parametrize("kind", ["nici", "ccd"])
@pytest.mark.slow
def test_every_widget_suits_its_pv_and_has_room(request, tmp_path, kind):
    ioc = request.getfixturevalue(kind)
    assert arrayioc("screens", tmp_path, "--config", ioc.folder / "instrument.yaml").returncode == 0
    checked = 0
    for path in tmp_path.glob("*.bob"):
        display, boxes = ElementTree.parse(path).getroot(), []
        names = {
            e: e.text.replace("$(P)", ":").replace("$(A)", "A1")
            for e in display.iter("pv_name")
            if e.text
        }
        ioc.connect(names.values())
        for widget in display.iter("widget"):
            x, y, width, height = (
                int(widget.findtext(tag)) for tag in ("x", "y", "width", "height")
            )
            assert x + width <= int(display.findtext("width")) and y + height <= int(
                display.findtext("height")
            )
            boxes.append((x, y, x + width, y + height))
            assert all((tmp_path / target.text).is_file() for target in widget.iter("file"))
            for element in (e for e in widget.iter("pv_name") if e.text):
                chid = ioc.chid(names[element])
                if "trigger" not in element.attrib:
                    assert ca.field_type(chid) in TYPES[widget.get("type")], element.text
                    assert bool(ca.write_access(chid)) == (widget.get("type") in WRITERS), (
                        element.text
                    )
                    assert ca.field_type(chid) != dbr.CHAR or widget.findtext("format") == "6"
                checked += 1
        for a, b in combinations(boxes, 2):
            assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1], (path.name, a, b)
    assert checked > 300


@pytest.mark.parametrize("kind", ["nici", "ccd"])
@pytest.mark.slow
def test_each_entry_and_menu_takes_what_phoebus_sends(request, tmp_path, kind):
    """Each is given the value that it has. The rows of unused slots must be hidden."""
    ioc = request.getfixturevalue(kind)
    arrayioc("screens", tmp_path, "--config", ioc.folder / "instrument.yaml")
    widgets = [w for path in tmp_path.glob("*.bob") for w in ElementTree.parse(path).iter("widget")]
    texts = 0
    with Wire(ioc) as phoebus:
        for widget in (w for w in widgets if w.get("type") in ("textentry", "combo")):
            name = widget.findtext("pv_name").removeprefix("$(P)$(A):").replace("$(P)", ":")
            if name == "cam1:ChangeTime":  # which needs an exposure under way
                continue
            if ioc.metadata(name)["severity"] == 3:
                shown_by = widget.findtext("rules/rule[@prop_id='visible']/pv_name")
                assert ioc.get(shown_by.removeprefix("$(P)$(A):")) == ""
                continue
            value, native = ioc.get(name), ca.field_type(ioc.chid(name))
            if native == dbr.CHAR:
                texts += 1
                assert phoebus.type_in(name, value), name
            elif native == dbr.ENUM:
                assert phoebus.put(name, [ca.get(ioc.chid(name))], LONG), name
            elif native == dbr.STRING:
                assert phoebus.put(name, [value.encode()], STRING), name
            else:
                assert phoebus.put(name, [value]), name
            assert ioc.get(name) == value
    assert texts >= 9
