#!/usr/bin/env python3
"""Damage small cases at random, and list those that end in anything but a result or an InputError.

    python scripts/fuzz_readers.py --minutes 10
    python scripts/fuzz_readers.py --first 1234 --trials 1 --keep FOLDER     # repeat one trial, and keep its files

A trial's number is its seed. It damages the data, the positions, a calibration or the case file, and reads the case.
Files that a compiled library parses are only cut short or given odd contents, since the library is not under test.
"""

import argparse
import itertools
import logging
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io

from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import recording_files as rf

Files = dict[str, bytes]

TOKENS = ["", " ", "0", "-1", "1e308", "-1e-320", "1e999", "nan", "inf", "1,5", "1.250", "9" * 30, "1+2j", "∞", "²"]
TOKENS += ["٣", '"', "#", "%", "*", ",", ";", "\t", "\n", "\0", "[", "(mm)", "x", "time", "dB", "[]", "{}", "true"]
TOKENS += ['"a"']
ARRAYS: tuple[Any, ...] = (0.0, -1.0, np.nan, np.inf, 1e308, 1e-320, 1j, "None", np.zeros(0), np.zeros((0, 3)))
ARRAYS += (np.zeros((6, 3)), np.full((6, 3), np.nan), np.ones((3, 3)), np.zeros(480), np.ones((2, 6, 20)), [1.0, 2.0])
ARRAYS += (np.arange(6) * 1e-3, np.arange(6.0).reshape(2, 3), "1,250 kHz", "mV", "dB")
SAID = ("f", "z", "emitters", "std", "t0", "XOrg", "YInc", "scale", "sound_speed", "machNumber", "domainBoundsM")
KEYS = {
    "kind": ('"steady"', '"transient"'),
    "variable": ('"p"', '"data"', '"fs"', '"Data.IR[1]"', '""'),
    "layout": ('"channels_by_samples"',),
    "sample_rate": ("48000", "1e-3", "1e11"),
    "gate": ("[0.004, 0.008]", "[0, 0.0002]"),
    "band": ("[500, 501]", "[1, 24000]"),
    "frequencies": ("2", "300"),
    "start": ("0.005", "-1"),
    "quiet": ("[0, 0.0002]",),
    "period": ("0.003",),
    "reference": ("1", '"1-3"'),
    "segment": ("0.001",),
    "window": ('"hann"', '"rectangular"'),
}
CASE = """\
[data]
file = "{}"
[receivers]
{}
[medium]
sound_speed = 343.0
kernel = "point"
[domain]
center = [0.0, 0.0]
radius = 0.25
[recording]
"""
PLACES = rf.MICROPHONES.tolist()
POSITIONS = {
    "mics.csv": "channel,x [m],y [m]\n" + "".join(f"{n},{x},{y}\n" for n, (x, y, _) in enumerate(PLACES, 1)),
    "mics.txt": "".join(f"{x} {y} {z}\n" for x, y, z in PLACES),
    "mics.xml": "<MicArray>\n"
    + "".join(f'<pos Name="P" x="{x}" y="{y}" z="0"/>\n' for x, y, _ in PLACES)
    + "</MicArray>",
}
CALIBRATION = "frequency_hz,magnitude_db\n0,0.5\n9000,0.1\n24000,-1.5\n"
HZ = (500, 1000, 1500)
TABLES = {
    "long.csv": "frequency_hz,channel,real,imag,std\n"
    + "".join(f"{f},{n},{0.1 * n:.1f},{f / 1e3},0.01\n" for f in HZ for n in range(1, 7)),
    "polar.csv": "f [kHz];mic;level [dB];phase [deg]\n"
    + "".join(f"{f / 1e3};{n};6{n}.5;{10 * n}\n".replace(".", ",") for f in HZ for n in range(1, 7)),
    "wide.csv": f"frequency,{','.join(f'mic{n}' for n in range(1, 7))}\n"
    + "".join(f"{f}{''.join(f',{n}+{f / 1e3}j' for n in range(1, 7))}\n" for f in HZ),
}
TEXT, SOUND = (".csv", ".txt", ".xml", ".toml", ".uff"), (".wav", ".rf64", ".w64", ".aiff", ".caf")


def clean_recordings(folder: Path) -> Files:
    for name, write in (writers := rf.PLACED | rf.UNPLACED | rf.SPECTRAL).items():
        write(folder / name)
    return {name: (folder / name).read_bytes() for name in writers}


def damaged_text(raw: bytes, rng: random.Random) -> bytes:
    lines = raw.decode().split("\n")
    for _ in range(rng.choice((1, 1, 2, 5))):
        row = rng.randrange(min(len(lines), rng.choice((3, 12, 10_000))))  # headers are read with the most code
        cells, action = re.split(r'([,;\t ="\[\]]+)', lines[row]), rng.randrange(8)
        at = rng.randrange(len(cells))
        if action < 4:
            cells[at] = rng.choice(TOKENS) + cells[at] * (action == 0)
            lines[row] = "".join(cells)
        elif action == 4:
            lines[row : row + 1] = [lines[row]] * rng.choice((0, 2, 20)) or [""]
        elif action == 5:
            lines[row:] = [lines[row][: rng.randrange(len(lines[row]) + 1)]]
        elif action == 6:
            token = rng.choice(TOKENS)
            lines = [line.replace(cells[at] or ".", token) for line in lines]
        else:  # a whole column
            token, split = rng.choice(TOKENS), (re.split(r"([,;\t ]+)", line) for line in lines[row:])
            lines[row:] = ["".join([*parts[:at], token, *parts[at + 1 :]]) for parts in split]
    return "\n".join(lines).encode(rng.choice(("utf-8",) * 6 + ("utf-16", "cp1252")), "replace")


def damage_arrays(path: Path, rng: random.Random) -> None:
    """Replace one array of an HDF5 or MATLAB file, or remove it."""
    odd = rng.choice(ARRAYS)
    if not h5py.is_hdf5(path):
        contents = {key: value for key, value in io.loadmat(path).items() if key[0] != "_" and key != "None"}
        io.savemat(path, contents | {rng.choice([*contents, "t", "dt", "pos", "x", "Ch4", *SAID]): odd})
        return
    with h5py.File(path, "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        name, action = rng.choice([*names, "Data.Delay"]), rng.randrange(4)
        if action == 0 and name in file:
            file[name].attrs[rng.choice(("sampleRateHz", "dt", "units", "Type", "MATLAB_class", *SAID))] = odd
            return
        file.pop(name, None)
        if action > 1:
            file[name] = odd


def damage(path: Path, rng: random.Random) -> None:
    raw = bytearray(path.read_bytes())
    if path.suffix in TEXT:
        path.write_bytes(damaged_text(bytes(raw), rng))
    elif path.suffix in SOUND and rng.random() < 0.7:
        at = rng.randrange(110)
        raw[at : at + 4] = rng.choice((bytes(4), b"\xff" * 4, rng.randbytes(4), b"data"))
        path.write_bytes(raw)
    elif path.suffix in (".h5", ".hdf5", ".sofa", ".mat") and rng.random() < 0.85:
        with warnings.catch_warnings(action="ignore"):
            damage_arrays(path, rng)
    else:
        path.write_bytes(raw[: rng.randrange(len(raw))])


def write_trial(folder: Path, recordings: Files, seed: int) -> Path:
    rng = random.Random(seed)
    name, raw = rng.choice([*recordings.items(), *[(name, text.encode()) for name, text in TABLES.items()] * 6])
    files, receivers = {name: raw}, []
    if name not in rf.PLACED | rf.SPECTRAL:
        listed, text = rng.choice(list(POSITIONS.items()))
        files[listed], receivers = text.encode(), [f'file = "{listed}"']
    if rng.random() < 0.15:
        files["calibration.csv"] = CALIBRATION.encode()
        receivers.append('calibration = "calibration.csv"')
    keys = rng.sample(list(KEYS), 0 if name in TABLES else rng.choice((0, 0, 0, 1, 2)))
    case = CASE.format(name, "\n".join(receivers)) + "".join(f"{key} = {rng.choice(KEYS[key])}\n" for key in keys)
    for each, content in (files := files | {"case.toml": case.encode()}).items():
        (folder / each).write_bytes(content)
    damage(folder / rng.choice([name, name, name, *files]), rng)
    return folder / "case.toml"


def outcome(case: Path) -> str:
    """Either "read" or "refused", or else the fault and where it arose. A numerical warning is a fault too."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning), redirect_stderr(said := StringIO()):
            values = load_case(case).measurement.values
    except InputError:
        values = None
    except Exception as error:
        frame = [frame for frame in traceback.extract_tb(error.__traceback__) if "sonoshape" in frame.filename][-1]
        return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
    if "Traceback" in said.getvalue():  # from a compiled library's callback, which cannot raise
        return "a traceback on standard error"
    return "refused" if values is None else "read" if np.isfinite(values).all() else "values that are not finite"


def fuzz(seeds: Iterable[int], keep: Path | None = None, report: Callable[[str], None] = print) -> Counter[str]:
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        recordings = clean_recordings(Path(scratch))
        for seed in seeds:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                counts[found := outcome(write_trial(Path(folder), recordings, seed))] += 1
                if found not in ("read", "refused") and counts[found] == 1:
                    report(f"trial {seed}: {found}")
                    if keep:
                        shutil.copytree(folder, keep / str(seed), dirs_exist_ok=True)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10.0, help="stop after this long (default: 10)")
    parser.add_argument("--trials", type=int, help="or after this many trials")
    parser.add_argument("--first", type=int, default=0, help="the first trial's number (default: 0)")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="copy the files of each fault's first trial here")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # npTDMS logs each cut
    end = time.monotonic() + 60 * arguments.minutes
    seeds = itertools.islice(itertools.count(arguments.first), arguments.trials)
    counts = fuzz(itertools.takewhile(lambda _: time.monotonic() < end, seeds), arguments.keep)
    faults = counts.total() - counts["read"] - counts["refused"]
    print(f"{counts.total()} trials: {counts['read']} read, {counts['refused']} refused, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
