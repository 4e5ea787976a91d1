#!/usr/bin/env python3
"""Write the tutorial's files: a WAV file for each of 16 microphones around an L-shaped source, and their positions.

    python scripts/example_recording.py FOLDER

Every point of the source sends the same click. The sound is summed in the time domain, with no part of sonoshape.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile

RATE, SECONDS, SOUND_SPEED = 48_000, 0.25, 343.0
START, WIDTH = 0.0837, 1.2e-4  # of the click, in seconds
RING, MICROPHONES = 0.6, 16
BARS = [(-0.12, -0.04, -0.14, 0.16), (-0.04, 0.14, -0.14, -0.06)]  # the L: left, right, bottom, top, in metres
SPACING = 0.004  # between the source's points
NOISE = 0.002  # of full scale


def source_points() -> np.ndarray:
    axes = [[np.arange(low + SPACING / 2, high, SPACING) for low, high in (bar[:2], bar[2:])] for bar in BARS]
    return np.concatenate([(x + 1j * y[:, None]).ravel() for x, y in axes])


def sound_at(microphone: complex) -> np.ndarray:
    distances, sound = np.abs(source_points() - microphone), np.zeros(round(RATE * SECONDS))
    heard = np.arange(round(START * RATE), round((START + 2 * RING / SOUND_SPEED) * RATE))
    lag = (heard[:, None] / RATE - START - distances / SOUND_SPEED) / WIDTH
    sound[heard] = (-lag * np.exp(-(lag**2) / 2) / distances).sum(1)
    return sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    positions = RING * np.exp(2j * np.pi * np.arange(MICROPHONES) / MICROPHONES)
    sounds = np.array([sound_at(position) for position in positions])
    sounds = 0.7 * sounds / np.abs(sounds).max() + NOISE * np.random.default_rng(0).standard_normal(sounds.shape)

    names = [f"mic{number:02}" for number in range(1, MICROPHONES + 1)]
    paths = [folder / f"{name}.wav" for name in names] + [folder / "microphones.csv"]
    if taken := [path for path in paths if path.exists()]:
        parser.error(f"{taken[0]} already exists. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, sound in zip(paths, sounds, strict=False):
        soundfile.write(path, sound, RATE, "PCM_24")
    rows = [f"{name},{1000 * at.real:.2f},{1000 * at.imag:.2f}\n" for name, at in zip(names, positions, strict=True)]
    paths[-1].write_text("name,x [mm],y [mm]\n" + "".join(rows))
    print(f"Wrote {paths[0].name} to {paths[-2].name} and {paths[-1].name} in {folder}")


if __name__ == "__main__":
    main()
