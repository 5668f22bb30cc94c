"""Ideal detectors that look at one slice at a time, to check the fast models against."""

import math

import numpy as np

TRG, SOI, EOI = 12, 13, 14


class DataHandler:
    """Opens and closes images, and says which TRG rises are converted, a cycle at a time.

    It skips to the end of a slice once nothing more can happen in it.
    """

    def __init__(self, word):
        self.word, self.cycle, self.images, self.open = word, 0, [], False
        self.triggered = self.sent = -math.inf

    def play(self, stretches):
        for cycles, word in stretches:
            if (word & ~self.word) >> TRG & 1 and self.cycle - self.triggered >= 149:
                self.triggered, self.sample = self.cycle, self.convert()
            for now in range(self.cycle, self.cycle + min(cycles, 200 + cycles % 2)):
                self.tick(now, word >> SOI & 1, word >> EOI & 1)
            self.slice(word, cycles)
            self.word, self.cycle = word, self.cycle + cycles
        return [np.concatenate(image) for image in self.images if image]

    def tick(self, now, start, end):
        if not self.open:
            self.open = bool(start)
            self.images += [[]] * start
        elif now - self.sent >= 49:
            self.open = not end
            if self.open and now == self.triggered + 147:
                self.images[-1].append(self.sample)
                self.sent = now


class Phases:
    """A packet's position in pixels, which is a whole number just past the last phase."""

    def __init__(self, lines, word):
        self.lines, self.position = lines, None
        self.follow(word)

    def follow(self, word):
        n = len(self.lines)
        angles = [2 * math.pi * k / n for k, line in enumerate(self.lines) if word >> line & 1]
        x, y = sum(map(math.cos, angles)), sum(map(math.sin, angles))
        if math.hypot(x, y) < 0.01:
            return 0
        place = math.atan2(y, x) / (2 * math.pi) + 1 / n - 0.02
        before = place if self.position is None else self.position
        self.position = before + (place - before + 0.499) % 1 - 0.499
        return math.floor(self.position) - math.floor(before)


class SlowCcd(DataHandler):
    """One segment, in electrons; conversions are in electrons times cycles of ramp."""

    def __init__(self, wiring, word, scene, charge):
        super().__init__(word)
        self.w, self.scene, self.charge = wiring, scene, charge.copy()
        self.parallel, self.serial = Phases(wiring.parallel, word), Phases(wiring.serial, word)
        self.register, self.node, self.held = [0.0] * wiring.cells, 0.0, 0.0

    def convert(self):
        return [self.held]

    def slice(self, word, cycles):
        w, empty = self.w, np.zeros((1, self.w.columns))
        high = lambda line: word >> line & 1  # noqa: E731
        rows, columns = self.parallel.follow(word), self.serial.follow(word)
        if rows > 0:
            for column, electrons in enumerate(self.charge[0]):
                self.register[w.prescan + column] += electrons
            self.charge = np.vstack([self.charge[1:], empty])
        elif rows < 0:
            self.charge = np.vstack([empty, self.charge[:-1]])
        if columns > 0:
            self.node += self.register.pop(0)
            self.register.append(0.0)
        elif columns < 0:
            self.register = [0.0, *self.register[:-1]]
        if high(w.reset_gate):
            self.node = 0.0
            if all(map(high, w.serial)):
                self.register = [0.0] * w.cells
        self.held += (high(w.ramp_up) - high(w.ramp_down)) * cycles * self.node
        if high(w.hold_reset):
            self.held = 0.0
        if high(w.shutter):
            self.charge = self.charge + self.scene * cycles * 1e-8


class SlowAladdin(DataHandler):
    """Conversions are in electrons, in GNIRS's word order."""

    def __init__(self, wiring, word, scene):
        super().__init__(word)
        self.w, self.half = wiring, wiring.size // 2
        views = scene[::-1], scene[::-1, ::-1], scene, scene[:, ::-1]
        self.quadrants = np.array([view[: self.half, : self.half] for view in views])
        self.reset_at = np.zeros(self.half)
        self.place = {"row": math.inf, "column": math.inf}
        self.awaited = {"row": 0, "column": 0}

    def convert(self):
        row = 2 * self.place["row"] + (self.word >> self.w.row_select & 1)
        column = 8 * self.place["column"]
        if self.word >> self.w.row_deselect & 1 or not (
            0 <= row < self.half and 0 <= column < self.half
        ):
            return np.zeros(32)
        seconds = (self.cycle - self.reset_at[row]) * 1e-8
        return self.quadrants[:, row, column : column + 8].ravel() * seconds

    def slice(self, word, cycles):
        for name in ("row", "column"):
            phase = getattr(self.w, f"{name}_phases")[self.awaited[name]]
            if not word >> getattr(self.w, f"{name}_sync") & 1:
                self.place[name], self.awaited[name] = -1, 0
            elif self.word >> phase & 1 and not word >> phase & 1:
                self.place[name] += 1
                self.awaited[name] = 1 - self.awaited[name]
        if not word >> self.w.global_reset & 1:
            self.reset_at[:] = self.cycle + cycles
        pair = self.place["row"]
        if not word >> self.w.row_reset & 1 and 0 <= pair < self.half // 2:
            self.reset_at[2 * pair : 2 * pair + 2] = self.cycle + cycles
