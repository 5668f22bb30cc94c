"""Brings an array up: its last signals, then its links."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from ioc.controllers.controller import Receiver
from ioc.exposure.outcome import planned_ns
from ioc.signals.refused import REFUSALS
from pixelserver.link import messages as m
from pixelserver.messages import Failure

from . import areadetector
from .array import Array


async def declare(array: Array) -> None:
    """Adds the signals whose values follow from the program."""
    controller, displays = array.controller, array.displays
    with suppress(*REFUSALS):
        await asyncio.to_thread(array.kind.frame, controller.clocking)
    for callback in controller.on_change:
        callback()
    height, width = (max(1, signal.value) for signal in array.camera.shape)
    areadetector.add_camera(array.group.sub("cam1:"), array.camera, controller, (height, width))
    areadetector.add_plugin(displays.image, "IMAGE1", "StdArrays", array.camera)
    areadetector.add_plugin(displays.preview, "IMAGE2", "StdArrays", array.camera)
    areadetector.add_plugin(array.files.plugin, "FITS1", "FileFITS", array.camera)
    areadetector.add_file_plugin(array.files.plugin.group)
    array.files.plugin.resize(height, width)
    displays.image.blank((height, width))
    displays.preview.blank(displays.preview.shape)


async def connect(array: Array) -> None:
    """Starts or reconnects what is down, and gives it all that it should know."""
    path, files = array.path, array.files
    new_pixel_server, old_root = not path.link.up, path.root
    if new_pixel_server:
        array.ledger.doubt_kept(array.name)
        await path.open()
        if files.path.value == old_root:
            files.path.set(path.root)
        await array.calibration.restore()
    await array.controller.connect(
        Receiver(path.scans_endpoint, path.link.peer.command_set, new_pixel_server, path.link)
    )
    await path.use_stream(array.controller.stream)
    path.reset()
    await path.ready()
    if array.controller.beats:
        await path.link.call(m.Expect(), m.Done)
    files.salvage(files.path.value)
    array.displays.choose_segment(array.displays.segment.value)
    await array.controller.restore()
    await path.drain()  # so that a destination which is still stuck fails the Recover
    show_links(array)


def show_links(array: Array) -> None:
    """areaDetector's screens take this field of its asyn record for the camera's connection."""
    signal = array.group.signals[f"{array.group.prefix}cam1:{areadetector.CONNECTED}"]
    signal.set("Connect" if array.path.link.up and array.controller.connected else "Disconnect")


async def seek_files(arrays: Sequence[Array]) -> None:
    """Asks for the files of exposures whose writer, or whose IOC, died before it told of them.

    Any array of a joint exposure may have written its file, and each may have a disk of its own.
    """
    ledger = arrays[0].ledger
    for account in ledger.in_doubt():
        seek = m.Seek(account.id, tuple(account.folders), planned_ns(account.id))
        answers = [await array.path.ask(seek) for array in arrays if array.name in account.arrays]
        unsure = [each for each in answers if isinstance(each, Failure) or each == m.Done(True)]
        if not all(isinstance(each, Failure) for each in answers):
            ledger.resolve(account, for_good=not unsure)
