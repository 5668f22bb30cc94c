"""`make docs` runs this, to draw the pictures in docs/images again."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from playwright.sync_api import expect

import sequencer
from tests.support import PROGRAMS, experiments, tutorial
from tests.support.browser import open_page
from tests.support.lab import Ccd
from tests.support.live import Ioc

IMAGES = Path(__file__).with_name("images")


def noise() -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    *curves, fowler = figure.subplots(1, 3)
    for axes, kind, title, top in zip(
        curves, ("aladdin", "e2v"), ("Aladdin", "E2V CCD"), (30e3, 80e3), strict=True
    ):
        (mean, variance), spec = experiments.photon_transfer(kind, np.linspace(100, top, 12))
        gain = experiments.gain_from(mean, variance)
        axes.plot(
            mean,
            variance[0] + (mean - mean[0]) / spec.gain_e_per_adu,
            color="0.6",
            label=f"configured: {spec.gain_e_per_adu:g} e/ADU",
        )
        axes.plot(mean, variance, "o", label=f"measured: {gain:.3f} e/ADU")
        axes.set(
            title=f"Photon transfer, {title}", xlabel="Mean (ADU)", ylabel="Variance (ADU\u00b2)"
        )
    reads = 2 ** np.arange(7)
    measured, spec = experiments.fowler_noise(reads)
    theory = spec.read_noise_e * np.sqrt(2 / reads)
    fowler.loglog(reads, theory, color="0.6", label="read noise \u00d7 \u221a(2/N)")
    fowler.loglog(
        reads, measured, "o", label=f"measured: within {np.abs(measured / theory - 1).max():.1%}"
    )
    fowler.set(title="Fowler noise, Aladdin", xlabel="Reads, N", ylabel="Noise (e)")
    fowler.minorticks_off()
    fowler.set_xticks(reads, map(str, reads))
    fowler.set_yticks([10, 20, 40, 70], ["10", "20", "40", "70"])
    for axes in figure.axes:
        axes.legend(frameon=False)
    figure.savefig(IMAGES / "noise.png", dpi=100)


def _show(axes: Axes, image: np.ndarray, title: str, unit: str = "ADU") -> None:
    shown = axes.imshow(image, origin="lower", cmap="magma", aspect="auto", interpolation="nearest")
    axes.set(title=title, xlabel="Column", ylabel="Row")
    axes.figure.colorbar(shown, label=unit)


def clocking() -> None:
    figure, rows, columns = Figure(figsize=(11, 6.2), layout="constrained"), 48, 64
    panels = figure.subplots(2, 3).ravel()
    scene = experiments.uneven_light(rows, columns)
    bench, flat = experiments.with_the_light_on("Flat", scene, rows, columns, ideal=False)
    _show(panels[0], bench.first_segment(scene) / 1e3, "Uneven light", "1000 e/s")
    _show(panels[1], flat, "The flat that it gives")
    _, blocks = experiments.with_the_light_on("Linearity", 1e5, rows, columns, ideal=False)
    _show(panels[2], blocks, "Reverse clocking")
    bench = Ccd(5000, rows=rows, columns=columns)
    pumped = experiments.pocket_pump(bench, 1)[0, 1:-1]
    _show(panels[3], pumped - np.median(pumped), "Pocket pumping")
    y, x = np.mgrid[: 2 * rows, : 8 * columns]
    star = np.exp(-((x - 40) ** 2 + (y - 20) ** 2) / 8)
    for axes, title, flux, lit in (
        (panels[4], "Blooming", 1e6, 1),
        (panels[5], "Smear, with the shutter open", 4e6, 0.002),
    ):
        bench = Ccd(flux * star, rows=rows, columns=columns)
        bench.expose(lit)
        bench.board.shutter_open = lit < 1
        raw = bench.read()[0]
        _show(axes, bench.data(raw) - np.median(raw[:, -4:]), title)
    figure.savefig(IMAGES / "clocking.png", dpi=100)


def timing() -> None:
    figure = sequencer.plot(sequencer.load(PROGRAMS / "e2v.seq"), function="ReadPixel")
    figure.savefig(IMAGES / "timing.png", dpi=80)


def display() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Ioc("nici", folder, prefix="NICI:", fast=False) as ioc,
    ):
        for array in ("A1", "A2"):
            ioc.set(f":{array}:cam1", NumReads=4, AcquireTime=3, NumImages=3)
            ioc.put(f":{array}:fits1:Object", "Star field")
        ioc.put(":A2:cam1:Subarrays", "128 160 320 288")
        with open_page(ioc.url, 1440, 1180) as (page, _):
            ioc.start(":Acquire")
            page.locator("#array-A1").get_by_label("Colours").select_option("heat")
            ioc.wait("cam1:NumImagesCounter_RBV", 1)
            ioc.wait("cam1:Progress_RBV", lambda percent: 45 < percent < 90)
            page.locator("#array-A1 canvas").hover(position={"x": 372, "y": 407})
            page.screenshot(path=IMAGES / "display.png", full_page=True)


def tutorial_pictures() -> None:
    def draw(name: str, url: str) -> None:
        if name == "tutorial-timing.png":
            shutil.copy(Path(folder, "timing.png"), IMAGES / name)
            return
        with open_page(url) as (page, _):
            expect(page.locator("#array-A1 .limits")).to_contain_text("zoom")
            page.locator("#array-A1 .picture").screenshot(path=IMAGES / name)

    with tempfile.TemporaryDirectory() as folder:
        tutorial.follow(IMAGES.with_name("tutorials") / "first-exposures.md", folder, draw)


if __name__ == "__main__":
    for draw in (noise, clocking, timing, display, tutorial_pictures):
        draw()
