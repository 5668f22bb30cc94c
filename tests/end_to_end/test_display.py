"""The web page, in Chromium."""

import shutil
import urllib.error
import urllib.request
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import small
from tests.support.browser import open_page
from tests.support.live import Ioc


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_follows_the_instrument(nici):
    scene = np.full((64, 64), 400.0)
    scene[:32, 32:] = 4000
    nici.show(scene)
    markup = "<img src=x onerror=alert(1)><b>bold</b>"
    with open_page(nici.url) as (page, problems):
        panel = page.locator("#array-A1")
        expect(page.locator("#health")).to_have_text("OK")
        nici.put("fits1:Object", markup)
        nici.put("seq1:Ptr:ResetWidth", 77)
        nici.acquire()
        expect(panel.locator("[data-show=object]")).to_have_text(markup)
        expect(panel.locator(".pointers div", has_text="ResetWidth")).to_contain_text("77")
        expect(panel.locator(".limits")).to_contain_text("100 to 1000")

        canvas = panel.locator("canvas")
        box = canvas.bounding_box()
        pixel = box["height"] / 64
        spot = {"x": box["width"] / 2 + 8.5 * pixel, "y": box["height"] / 2 + 11.5 * pixel}
        canvas.hover(position=spot)
        expect(panel.locator(".cursor")).to_have_text("x 40, y 20: 1000")
        grey = "(c, {x, y}) => c.getContext('2d').getImageData(x, y, 1, 1).data[0]"
        assert (canvas.evaluate(grey, spot), canvas.evaluate(grey, spot | {"y": 30})) == (255, 0)
        panel.get_by_label("Zoom in").click()
        canvas.hover(position=spot)
        expect(panel.locator(".cursor")).to_have_text("x 36, y 26: 1000")

        panel.get_by_label("Function").select_option("GlobalReset")
        expect(panel.locator(".timing")).to_contain_text("10 \u00b5s")
        nici.put("cam1:Abort")
        expect(page.locator("#alarm")).to_have_text("A1: aborted")
        assert problems == []


@pytest.mark.parametrize(
    ("path", "data", "status"),
    [("state", b"x", 501), ("../server.py", None, 404), ("image/A9", None, 404)],
)
def test_it_is_view_only(nici, path, data, status):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError) as error:
        opener.open(nici.url + path, data)
    with error.value:
        assert error.value.code == status


def answer(ioc, method, host):
    with closing(HTTPConnection(urlsplit(ioc.url).netloc, timeout=30)) as connection:
        connection.request(method, "/image/A1", headers={"Host": host})
        reply = connection.getresponse()
        return reply.status, int(reply.getheader("Content-Length")), len(reply.read())


@pytest.mark.slow
def test_head_is_answered_and_only_known_host_names_are_served(tmp_path):
    size = 4 * 64 * 64
    with Ioc(small.one_array(tmp_path, display_hosts=["Lab.example"]), tmp_path) as ioc:
        assert answer(ioc, "HEAD", "localhost:8000") == (200, size, 0)
        for host in ("127.0.0.1", "[::1]:7501", "lab.example:80"):
            assert answer(ioc, "GET", host) == (200, size, size)
        for host in ("other.example", "localhost.other.example", "192.0.2.1", ""):
            assert answer(ioc, "GET", host)[0] == answer(ioc, "HEAD", host)[0] == 403
