"""The image widgets."""

from typing import Any

from phoebusgen import widget

from .page import BACKGROUND, Page

WIDTH, _HEIGHT = 730, 728


def _picture(page: Page, group: str, limits: str, shape: tuple[int, ...]) -> Any:
    """Phoebus draws the first row at the top, so it gets the copy whose last row comes first."""
    size = {"width": WIDTH, "height": _HEIGHT}
    image = page.add(widget.Image, page.pv(f"{group}:DisplayData"), x=page.x, **size)
    image.background_color(*BACKGROUND)
    image.predefined_color_map("GRAY")
    image.show_toolbar(True)
    image.auto_scale(False)
    page.bind(image, "minimum", f"{limits}:DisplayLow_RBV")
    page.bind(image, "maximum", f"{limits}:DisplayHigh_RBV")
    image.data_width(shape[1])
    image.data_height(shape[0])
    page.bind(image, "data_width", f"{group}:ArraySize0_RBV", "pvInt0")
    page.bind(image, "data_height", f"{group}:ArraySize1_RBV", "pvInt0")
    return image


def preview(page: Page) -> None:
    image = _picture(page, "image2", "stats1", page.instrument.arrays[0].displays.preview.shape)
    rows, columns = page.instrument.arrays[0].kind.shape
    for axis, add, letter, title, span in (
        (widget.ImageXAxis(), image.add_x_axis, "X", "Column", columns),
        (widget.ImageYAxis(), image.add_y_axis, "Y", "Row", rows),
    ):
        axis.title(title)
        axis.minimum(0)
        axis.maximum(span)
        add(axis)
        page.bind(image, f"{letter.lower()}_axis.maximum", f"image2:Span{letter}_RBV")


def mosaic(page: Page) -> None:
    assert page.instrument.mosaic
    image = _picture(page, ":mosaic1", ":mosaic1", page.instrument.mosaic.plugin.image.shape)
    for axis, add in (
        (widget.ImageXAxis(), image.add_x_axis),
        (widget.ImageYAxis(), image.add_y_axis),
    ):
        axis.title("")
        axis.visible(False)
        add(axis)
