"""The rest of areaDetector's standard names. Each tells the truth, or refuses to change."""

import time
from typing import Any

from ioc import __version__
from ioc.controllers.controller import Controller
from ioc.signals.kinds import FLAG, LONG_SECONDS, PIXELS, Choice, Kind, Name, Real, Text, Whole
from ioc.signals.signal import Alarm, Group, Signal

from .camera import Camera, only
from .images import Plugin

CONNECTED = "AsynIO.CNCT"
_PORT = "CAM"
_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
_TYPES = Choice(*_INTEGERS, "Float32", "Float64")
_COLOURS = Choice("Mono", "Bayer", "RGB1", "RGB2", "RGB3", "YUV444", "YUV422", "YUV421")
_AMOUNT = Real(0, 1e9, "", 0)
_WAITS = "Acquire always waits for outputs"


def _fixed(group: Group, name: str, kind: Kind[Any], value: Any, doc: str) -> None:
    group.setting(name, kind, value, doc, only(value), transient=True)


def _absent(group: Group, kind: Kind[Any], value: Any, why: str, names: str) -> list[Signal[Any]]:
    return [group.status(name, kind, value, f"Unused: {why}") for name in names.split()]


def _common(group: Group, port: str, counter: Signal[int], camera: Camera) -> None:
    group.status("PortName_RBV", Name(), port, "Port name")
    group.control("NDAttributesFile", Text(256), "", "Not read: use header_pvs", only(""))
    why = "there is no asyn pool"
    _absent(group, Whole(), 0, why, "AsynIO PoolAllocBuffers PoolFreeBuffers PoolMaxBuffers")
    _absent(group, _AMOUNT, 0.0, why, "PoolMaxMem PoolUsedBuffers PoolUsedMem")
    doc = "Rate of the last images; 0 if idle"
    rate = group.status("ArrayRate_RBV", Real(0, 1e6, "Hz", 2), 0.0, doc)
    last_count, last_time = counter.value, time.monotonic()

    def restart() -> None:
        nonlocal last_count, last_time
        last_count, last_time = counter.value, time.monotonic()

    def measure() -> None:
        if camera.acquiring.value != "Done" and counter.value > last_count:
            rate.set((counter.value - last_count) / max(1e-6, time.monotonic() - last_time))
        restart()

    counter.watch(measure)
    camera.acquiring.watch(restart)
    camera.acquiring.watch(lambda: rate.set(0.0))


def add_camera(group: Group, camera: Camera, controller: Controller, size: tuple[int, int]) -> None:
    kind = controller.host.kind
    _common(group, _PORT, camera.counter, camera)
    for name, value in (
        ("Manufacturer", "arrayioc"),
        ("SerialNumber", controller.host.name),
        ("DriverVersion", __version__),
        ("SDKVersion", __version__),
        ("ADCoreVersion", "none"),
    ):
        group.status(f"{name}_RBV", Name(), value, f"areaDetector's {name}")
    height, width = camera.shape
    group.follower("ArraySize0_RBV", width)
    group.follower("ArraySize1_RBV", height)
    group.follower("UniqueId_RBV", camera.counter)
    for name in ("ArraySize2_RBV", "ArraySizeZ_RBV"):
        group.status(name, PIXELS, 0, "An image has no third axis")
    size_bytes = group.status("ArraySize_RBV", Whole(unit="byte"), 0, "Size of an image")

    def measure() -> None:
        size_bytes.set(4 * width.value * height.value)

    for signal in camera.shape:
        signal.watch(measure)
    measure()
    group.status(
        CONNECTED, Choice("Disconnect", "Connect"), "Disconnect", "Whether its links are up"
    )
    _add_hardware(group, controller, size)
    for axis in "XY":
        _fixed(group, f"Bin{axis}", Whole(1, unit="pixel"), 1, "Binning is up to the program")
        _fixed(group, f"Reverse{axis}", FLAG, False, "Images are never mirrored")
    _fixed(group, "ColorMode", _COLOURS, "Mono", "Colour mode")
    _fixed(group, "DataType", _TYPES, "Float32", "Type of published pixels")
    _fixed(group, "Gain", Real(0, 1e3, "x"), 1.0, "Fixed; see sim1:Gain_RBV for e/ADU")
    triggers = Choice("Internal", "External")
    _fixed(group, "TriggerMode", triggers, "Internal", "See CLOCK SSCM for outside triggers")
    group.setting("WaitForPlugins", FLAG, True, _WAITS, transient=True)
    group.control("ReadStatus", Choice("", ""), "", "Status is always current", lambda _: None)
    _absent(group, Text(256), "", "no text protocol", "StringFromServer_RBV StringToServer_RBV")
    celsius, doc = Real(-273.15, 100, "C", 1), "The detector's temperature"
    for unused in _absent(group, celsius, 0.0, "no thermostat", "Temperature Temperature_RBV"):
        unused.set(0.0, Alarm.INVALID)
    actual, kelvin = group.status("TemperatureActual", celsius, 0.0, doc), camera.kelvin

    def convert() -> None:
        actual.set(0.0 if kelvin.alarm is Alarm.INVALID else kelvin.value - 273.15, kelvin.alarm)

    kelvin.watch(convert)
    convert()
    _add_shutter(group, kind.can.shutter)


def _add_hardware(group: Group, controller: Controller, size: tuple[int, int]) -> None:
    """A controller may learn these only once it has connected."""
    kind = controller.host.kind
    model = group.status("Model_RBV", Name(), "", "areaDetector's Model")
    firmware = group.status("FirmwareVersion_RBV", Name(), "", "areaDetector's FirmwareVersion")
    width = group.status("MaxSizeX_RBV", PIXELS, size[1], "Width of a full image")
    height = group.status("MaxSizeY_RBV", PIXELS, size[0], "Height of a full image")

    def show() -> None:
        emulated = " (emulated)" if controller.simulated else ""
        model.set(kind.model + emulated)
        firmware.set(controller.firmware + emulated)
        if kind.segments == 1:
            height.set(kind.shape[0])
            width.set(kind.shape[1])

    controller.on_change.append(show)
    show()


def _add_shutter(group: Group, present: bool) -> None:
    """areaDetector's setting and its readback spell the last mode differently."""
    asked, shown = (Choice("None", "EPICS PV", f"{by} output") for by in ("Detector", "Camera"))
    mode, doc, why = 2 if present else 0, "Who drives the shutter", "no EPICS shutter"
    group.control("ShutterMode", asked, asked.names[mode], doc, only(asked.names[mode]))
    group.status("ShutterMode_RBV", shown, shown.names[mode], doc)
    for name in ("ShutterOpenDelay", "ShutterCloseDelay"):
        _fixed(group, name, LONG_SECONDS, 0.0, "The shutter acts at once")
    closed = Choice("Closed", "Open")
    _absent(group, closed, "Closed", why, "ShutterControlEPICS ShutterStatusEPICS_RBV")
    _absent(group, _AMOUNT, 0.0, why, "ShutterOpenEPICS ShutterCloseEPICS ShutterFanout")


def add_plugin(plugin: Plugin, port: str, kind: str, camera: Camera) -> None:
    """ophyd needs three dimensions, of which the last is 1."""
    group, why = plugin.group, "there is no queue"
    _common(group, port, plugin.counter, camera)
    group.status("PluginType_RBV", Name(), f"NDPlugin{kind}", "Plugin type")
    group.status("NDimensions_RBV", Whole(), 3, "Width, height and 1")
    group.status("ArraySize2_RBV", PIXELS, 1, "One plane")
    group.follower("Dim0SA", plugin.width)
    group.follower("Dim1SA", plugin.height)
    group.status("Dim2SA", PIXELS, 1, "One plane")
    group.status("ColorMode_RBV", _COLOURS, "Mono", "Colour mode")
    group.status("DataType_RBV", _TYPES, "Float32", "Type of published pixels")
    _absent(group, Choice("RGGB", "GBRG", "GRBG", "BGGR"), "RGGB", "no colour", "BayerPattern_RBV")
    group.setting("BlockingCallbacks", FLAG, True, _WAITS, transient=True)
    _fixed(group, "MinCallbackTime", LONG_SECONDS, 0.0, "Every image is published")
    _fixed(group, "NDArrayAddress", Whole(), 0, "Source address")
    _fixed(group, "NDArrayPort", Name(), _PORT, "Source port")
    _absent(group, Whole(), 0, why, "QueueFree QueueSize")
    _absent(group, _AMOUNT, 0.0, why, "QueueFreeLow QueueUse QueueUseHIGH QueueUseHIHI")


def add_file_plugin(group: Group) -> None:
    """Those of its names that have nothing to choose here."""
    _fixed(group, "FileFormat", Choice("FITS"), "FITS", "Format of the files")
    _fixed(group, "DeleteDriverFile", FLAG, False, "The camera writes no file itself")
    _fixed(group, "ReadFile", Choice("Done", "Read"), "Done", "Files are never read back")
    _fixed(group, "TempSuffix", Name(), "", "A file is hidden until complete")
    group.setting("LazyOpen", FLAG, True, "Files always open lazily", transient=True)
    _absent(group, Whole(), 0, "nothing to link", "FileNumber_Sync FileNumber_write")
