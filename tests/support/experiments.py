"""Laboratory measurements, made on the emulated detectors. Tests check them; docs draw them."""

import numpy as np

from .lab import Ccd, Infrared

LIGHT_ON_ALL_THE_TIME = """
[subroutines]
    Smeared:
        JSR  ReadRow repeat(Rows)
        JSR  ReadFrame
        RTS
    Pause:
        CALL Default repeat(5000)    # 10 ms
        RTS
    Blocks:
        CALL OpenImage
        SET  n 0
        WHILE n < 6 DO
            CALL RowBack repeat(16)
            JSR  Pause   repeat(n)
            JSR  ReadRow repeat(8)
            SET  n n + 1
        DONE
        CALL CloseImage
        RTS
[mains]
    Flat:
        JSR Smeared
        END
    Linearity:
        JSR Sweep
        JSR Blocks
        END
"""


def clipped_variance(values):
    """Leaves out cosmic rays, as any reduction would."""
    values = values - np.median(values)
    return values[np.abs(values) < 5 * 1.4826 * np.median(np.abs(values))].var()


def photon_transfer(kind, levels_e):
    """Mean and variance in ADU, from the difference of two flats at each level."""
    points = []
    bench = Infrared(size=256) if kind == "aladdin" else Ccd(vendor=kind, rows=128, columns=64)
    for level in levels_e:
        bench.show(level, ideal=False)
        pair = []
        for _ in range(2):
            if kind == "aladdin":
                pair.append(bench.fowler(1))
            else:
                bench.expose(1)
                raw = bench.read()
                pair.append(bench.data(raw - raw[:, :, -4:].mean(axis=(1, 2), keepdims=True)))
        points.append((np.mean(pair), clipped_variance(pair[0] - pair[1]) / 2))
    return np.array(points).T, bench.spec


def gain_from(mean, variance):
    """The slope at zero signal of a quadratic, which allows for the array's non-linearity."""
    return 1 / np.polyfit(mean, variance, 2, w=1 / variance)[1]


def fowler_noise(read_counts):
    bench = Infrared(size=128)
    noise = [
        np.sqrt(clipped_variance(bench.fowler(1, n) - bench.fowler(1, n)) / 2) for n in read_counts
    ]
    return np.array(noise) * bench.spec.gain_e_per_adu, bench.spec


def uneven_light(rows, columns):
    y, x = np.mgrid[: 2 * rows, : 8 * columns]
    return 2e5 * (1.2 + np.sin(y / 7)) * (1.5 + np.cos(x / 9))


def with_the_light_on(main, scene, rows, columns, ideal):
    """The manual's sections 3.2 (Flat) and 3.3 (Linearity). Gives the bench and Segment10."""
    bench = Ccd(scene, ideal, program=LIGHT_ON_ALL_THE_TIME, rows=rows, columns=columns)
    bench.board.shutter_open = True
    raw = bench.read(main)[0]
    return bench, bench.data(raw) - np.median(raw[:, -4:])


def pocket_pump(bench, seconds):
    bench.expose(seconds)
    bench.run("PocketPump")
    return bench.data(bench.read())
