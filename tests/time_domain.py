"""Recordings made in the time domain, with nothing from sonoshape: a sum of delayed point sources, as 24-bit WAV.

python tests/time_domain.py FOLDER      # writes FOLDER/pulse and FOLDER/steady, each a complete case
"""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile

RATE, SPEED = 48_000, 343.0
# Two rectangles (x0, x1, y0, y1) that make an L, which no mirror or turn maps onto itself.
RECTANGLES = ((-0.12, -0.03, -0.13, 0.15), (-0.03, 0.11, -0.13, -0.05))
OUTLINE = ((-0.12, -0.13), (0.11, -0.13), (0.11, -0.05), (-0.03, -0.05), (-0.03, 0.15), (-0.12, 0.15))
PULSE_WIDTH = 5e-5  # s
TAPS = 24  # of the fractional delay, on each side
CASE = """\
[data]
file = "recording.wav"

[receivers]
file = "positions.csv"

[medium]
sound_speed = 343.0
kernel = "point"

[domain]
center = [0.0, 0.0]
radius = 0.25

[source]
values = [0.0, 1.0]
"""


def microphones(count=16):
    """(receiver, 3): an uneven ring in the source's plane."""
    angles = 2 * np.pi * (np.arange(count) + 0.25 * np.sin(np.arange(count) ** 2)) / count
    radii = 0.5 + 0.04 * np.cos(3.0 * np.arange(count))
    return np.stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii], -1).round(4)


def point_sources(rectangles=RECTANGLES, spacing=0.0025):
    """The centres (point, 3) of small squares that tile the rectangles, and the area of one."""
    grids = [
        np.meshgrid(np.arange(x0 + spacing / 2, x1, spacing), np.arange(y0 + spacing / 2, y1, spacing), [0.0])
        for x0, x1, y0, y1 in rectangles
    ]
    return np.concatenate([np.stack(grid, -1).reshape(-1, 3) for grid in grids]), spacing**2


def propagated(signal, receivers, points, area):
    """(sample, receiver): the sum over points of area * signal(t - r / c) / (4 pi r)."""
    channels = []
    for receiver in receivers:
        distances = np.linalg.norm(points - receiver, axis=1)
        delays = distances / SPEED * RATE
        taps = np.floor(delays).astype(int)[:, None] + np.arange(1 - TAPS, TAPS + 1)
        late = taps - delays[:, None]
        weights = np.sinc(late) * np.cos(np.pi * late / (2 * TAPS)) ** 4 * (area / (4 * np.pi * distances))[:, None]
        response = np.bincount(taps.ravel() + TAPS, weights.ravel())
        channels.append(np.convolve(signal, response)[TAPS : TAPS + len(signal)])
    return np.stack(channels, -1)


def pulse(start, length):
    """The derivative of a Gaussian, centred on `start`."""
    t = (np.arange(length) / RATE - start) / PULSE_WIDTH
    return -t * np.exp(-(t**2) / 2)


def pulse_spectrum(frequencies, start):
    """The integral of pulse(t) exp(+iwt) dt, in closed form."""
    w = 2 * np.pi * frequencies
    return -1j * w * PULSE_WIDTH**2 * np.sqrt(2 * np.pi) * np.exp(-((w * PULSE_WIDTH) ** 2) / 2 + 1j * w * start)


def hiss(length, rng):
    """Noise with the pulse's spectrum."""
    return np.convolve(rng.standard_normal(length), pulse(16 / RATE, 33), "same")


def recorded(pressures, noise, rng):
    """Scaled to half of full scale, with white noise of that share of the peak, and an offset on each channel."""
    scaled = pressures / (2 * np.abs(pressures).max())
    return scaled + noise / 2 * rng.standard_normal(scaled.shape) + rng.uniform(-0.02, 0.02, scaled.shape[1])


def write_case(folder, samples, receivers):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / "recording.wav", samples, RATE, subtype="PCM_24")
    rows = [f"{number},{1000 * x:.1f},{1000 * y:.1f}" for number, (x, y, _) in enumerate(receivers, 1)]
    (folder / "positions.csv").write_text("\n".join(["channel,x [mm],y [mm]", *rows, ""]))
    (folder / "case.toml").write_text(CASE)
    (folder / "truth.json").write_text(json.dumps({"outlines": [{"adds": 1, "points": OUTLINE}]}))
    return folder / "case.toml"


def write_pulse(folder, start=0.08371, seconds=0.2, noise=0.002, seed=0):
    pressures = propagated(pulse(start, round(seconds * RATE)), microphones(), *point_sources())
    return write_case(folder, recorded(pressures, noise, np.random.default_rng(seed)), microphones())


def write_steady(folder, seconds=10.0, noise=0.005, seed=0):
    rng = np.random.default_rng(seed)
    pressures = propagated(hiss(round(seconds * RATE) + 256, rng), microphones(), *point_sources())[256:]
    return write_case(folder, recorded(pressures, noise, rng), microphones())


if __name__ == "__main__":
    print(write_pulse(Path(sys.argv[1], "pulse")), write_steady(Path(sys.argv[1], "steady")))
