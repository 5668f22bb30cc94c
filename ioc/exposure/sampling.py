"""The sampling modes, each built as CLOCK steps for the board and IMAGE commands for the router."""

from dataclasses import dataclass, field

from ioc.detectors.clocking import Clocking
from pixelserver.link.messages import Loop, Play
from pixelserver.messages import Card, Command, Repeat, Script, Value
from sequencer.detectors.layout import Image

MAX_COADD_BUFFERS = 8
DARK_BUFFER, FLAT_BUFFER = 30, 31
Steps = tuple[Play | Loop, ...]


def do(verb: str, *args: Value) -> Command:
    return Command(verb, args)


@dataclass(frozen=True)
class Parameters:
    """The settings of one exposure, fixed when it starts."""

    mode: str = "Single"
    time_s: float = 0
    reads: int = 1
    coadds: int = 1
    pedestal_delay_s: float = 0
    pattern: tuple[str, ...] = ("A",)
    frame_type: str = "Normal"
    correction: str = "None"
    gain: float = 1
    read_noise_e: float = 0
    saturation_adu: float = 0

    @property
    def time_ns(self) -> int:
        return round(self.time_s * 1e9)


@dataclass
class Output:
    """`script` makes one extension's pixels the router's image."""

    script: Script
    name: str = "SCI"
    unit: str = "adu"
    coadds: int = 1
    cards: list[Card] = field(default_factory=list)


@dataclass
class Picture:
    """`script` takes the scans of one file."""

    image: Image
    script: Script
    outputs: list[Output]


@dataclass
class Exposure:
    """`lead_ns` is the time from the start to the first scan."""

    steps: Steps
    pictures: list[Picture]
    duration_ns: int
    lead_ns: int = 0


def minimum_ns(clocking: Clocking, mode: str, reads: int) -> int:
    """The shortest integration that leaves time for the reads."""
    (read, image), reset = clocking.read(), clocking.reset()
    if mode == "Single":
        return clocking.ns(reset.cycles - (reset.reset_cycle or 0) + image.first_cycle)
    return clocking.ns(read.cycles) * (reads if mode == "Fowler" else max(1, reads - 1))


def infrared(clocking: Clocking, p: Parameters, announce: bool) -> Exposure:
    """Single, Fowler or ramp sampling. With `announce`, the board says when readout begins."""
    (read, image), reset = clocking.read(), clocking.reset()
    if p.mode == "Ramp" and p.reads < 2:
        raise ValueError("a ramp needs NumReads of 2 or more")
    shortest_ns = minimum_ns(clocking, p.mode, p.reads)
    if p.time_ns < shortest_ns:
        raise ValueError(
            f"AcquireTime {p.time_s:g} s is too short for {p.mode} sampling with {p.reads} reads: "
            f"the minimum is {shortest_ns / 1e9:.9g} s"
        )
    mains, config = clocking.program.mains, clocking.config
    address = mains[config.read_main]
    frame_ns, reset_ns = clocking.ns(read.cycles), clocking.ns(reset.cycles)
    released_ns = clocking.ns(reset.reset_cycle or 0)
    label = "readout" * announce
    steps: Steps = (
        Play(mains[config.reset_main], begins_ns=released_ns, label="integrating" * announce),
    )
    lead_ns = max(reset_ns, round(p.pedestal_delay_s * 1e9))
    more_reads = Loop(p.reads - 1, (Play(address),))
    if p.mode == "Single":
        lead_ns = released_ns + p.time_ns - clocking.ns(image.first_cycle)
        steps += (Play(address, lead_ns, trigger="wait", label=label), more_reads)
        coadd_ns = lead_ns + p.reads * frame_ns
    elif p.mode == "Fowler":
        signal = Play(address, p.time_ns - (p.reads - 1) * frame_ns, label=label)
        steps += (Play(address, lead_ns, trigger="wait"), more_reads, signal, more_reads)
        coadd_ns = lead_ns + p.time_ns + p.reads * frame_ns
    else:
        spacing_ns = p.time_ns // (p.reads - 1)
        middle = Loop(p.reads - 2, (Play(address, spacing_ns),))
        steps += (
            Play(address, lead_ns, trigger="wait"),
            middle,
            Play(address, spacing_ns, label=label),
        )
        coadd_ns = lead_ns + p.time_ns + frame_ns
    picture = _coadded(image, p)
    return Exposure((Loop(p.coadds, steps),), [picture], p.coadds * coadd_ns, lead_ns)


def ccd(clocking: Clocking, p: Parameters) -> Exposure:
    """Follows the recipe. A Background frame is taken with the shutter closed."""
    steps: list[Play] = []
    images: list[Image] = []
    duration_ns, lead_ns, lit = 0, 0, p.frame_type != "Background"
    for step, layout in clocking.recipe():
        address = clocking.program.mains[step.run] if step.run else None
        if layout and layout.images and not images:
            lead_ns = duration_ns
        if step.expose:
            steps.append(
                Play(address, expose_ns=p.time_ns, lit=lit, begins_ns=0, label="integrating")
            )
        else:
            steps.append(Play(address, label="readout" if layout and layout.images else ""))
        images += layout.images if layout else []
        duration_ns += p.time_ns * step.expose + (clocking.ns(layout.cycles) if layout else 0)
    if p.coadds > 1 and len(images) != 1:
        raise ValueError(f"coadds need a recipe that reads one image, not {len(images)}")
    pictures = [_coadded(image, p) if p.coadds > 1 else _plain(image, p) for image in images]
    return Exposure((Loop(p.coadds, tuple(steps)),), pictures, p.coadds * duration_ns, lead_ns)


def manual(clocking: Clocking, main: str) -> Exposure:
    """One run of a main, each of whose images is saved as it was read."""
    layout = clocking.layout(main)
    play = Play(clocking.program.mains[main], begins_ns=0)
    pictures = [_plain(image, Parameters()) for image in layout.images]
    return Exposure((play,), pictures, clocking.ns(layout.cycles))


def _plain(image: Image, p: Parameters) -> Picture:
    return Picture(image, (do("NEW"),), [_corrected(Output(()), p)])


def _coadded(image: Image, p: Parameters) -> Picture:
    """Scans are summed as integers, and divided only once, when the image is taken."""
    letters = sorted(set(p.pattern))
    order = [letters.index(letter) for letter in p.pattern]
    rounds, rest = divmod(p.coadds, len(order))
    counts = [rounds * order.count(n) + order[:rest].count(n) for n in range(len(letters))]
    if 0 in counts:
        raise ValueError(
            f"{p.coadds} coadds leave buffer {letters[counts.index(0)]} of CoaddPattern empty"
        )
    outputs = []
    for n, (letter, count) in enumerate(zip(letters, counts, strict=True)):
        cards: list[Card] = [("BEAM", letter, "coadd buffer"), ("NCOADDS", count, "coadds in it")]
        if p.mode == "Ramp":
            slope, variance, flags = _ramp_buffers(n)
            outputs += [
                _corrected(Output((do("TAKE", slope, count),), "SCI", "adu/s", count, cards), p),
                Output((do("TAKE", variance, count**2),), "VAR", "adu2/s2", count, cards),
                Output((do("TAKE", flags), do("NARROW", "u1")), "DQ", "bit", count, cards),
            ]
            if p.correction == "DarkFlat" and p.frame_type == "Normal":
                outputs[-2].script += (do("MULTIPLYBY", FLAT_BUFFER),) * 2
                outputs[-2].unit = ""
        else:
            outputs.append(
                _corrected(Output((do("TAKE", n, p.reads),), "SCI", "adu", count, cards), p)
            )
    used = [b for n in range(len(letters)) for b in (_ramp_buffers(n) if p.mode == "Ramp" else [n])]
    coadds = [_coadd(p, n) for n in order]
    script = (
        *(do("CLEAR", b) for b in used),
        Repeat(rounds, sum(coadds, ())),
        *sum(coadds[:rest], ()),
    )
    return Picture(image, script, outputs)


def _ramp_buffers(buffer: int) -> tuple[int, int, int]:
    return buffer, buffer + MAX_COADD_BUFFERS, buffer + 2 * MAX_COADD_BUFFERS


def _coadd(p: Parameters, buffer: int) -> Script:
    if p.mode == "Ramp":
        begin = do("RAMP", p.gain, p.read_noise_e / p.gain, p.saturation_adu)
        fit = do("FIT", p.time_s / (p.reads - 1), *_ramp_buffers(buffer))
        return begin, Repeat(p.reads, (do("NEW"), do("SAMPLE"))), fit
    signal = Repeat(p.reads, (do("NEW"), do("ADDTO", buffer)))
    pedestal = Repeat(p.reads, (do("NEW"), do("SUBTRACTFROM", buffer)))
    return (pedestal, signal) if p.mode == "Fowler" else (signal,)


def calibration_setup(p: Parameters) -> Script:
    """Puts D and 1 / (F - D) in their buffers, for P = (C - D) / (F - D)."""
    if p.correction == "None" or p.frame_type != "Normal":
        return ()
    dark = (do("FETCH", "dark"), do("SET", DARK_BUFFER))
    flat = (do("FETCH", "flat"), do("SUBTRACT", DARK_BUFFER), do("SET", FLAT_BUFFER))
    return dark if p.correction == "Dark" else (*dark, *flat, do("INVERSE", FLAT_BUFFER))


def _corrected(output: Output, p: Parameters) -> Output:
    if p.frame_type != "Normal":
        output.script += (do("KEEP", "dark" if p.frame_type == "Background" else "flat"),)
    elif p.correction != "None":
        output.script += (do("SUBTRACT", DARK_BUFFER),)
        if p.correction == "DarkFlat":
            output.script += (do("MULTIPLYBY", FLAT_BUFFER),)
            output.unit = ""
    return output
