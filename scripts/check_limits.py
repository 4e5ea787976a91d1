"""Try each limit that the manual states from both sides, under a cap on memory and time. It needs Linux.

    python scripts/check_limits.py [LIMIT...] [--lowered] [--memory GB] [--seconds S]

Just below a limit, a run of one iteration must finish, or be refused by its estimate of memory. Just above, it must
be refused within seconds. With --lowered, the limits themselves are made small, and all of this takes two minutes.
"""

import argparse
import importlib
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

REFUSAL_SECONDS = 15
RATE = 16_000.0
CASE = '[data]\nfile = "data.csv"\n[domain]\nradius = 0.3\n[method]\neffort = "quick"\niterations = 1\n'
RECORDED = {"receivers.ring": {"radius": 0.6, "count": 4}, "medium.kernel": "point", "recording.sample_rate": RATE}

Keys = dict[str, Any]


@dataclass(frozen=True)
class Limit:
    constant: str  # its module in sonoshape.inputs, and its name
    lowered: int
    write: Callable[[Path, int, bool], Keys]  # files at a limit, or just over it, and the settings that go with them

    def holders(self) -> tuple[str, list[Any]]:
        """The constant's name, and the modules that have it so far. Those imported later take it from these."""
        module, _, name = self.constant.rpartition(".")
        value = getattr(origin := importlib.import_module(f"sonoshape.inputs.{module}"), name)
        loaded = [each for key, each in list(sys.modules.items()) if key.startswith("sonoshape.")]
        return name, [origin, *(each for each in loaded if vars(each).get(name) is value)]

    @property
    def stated(self) -> int:
        name, (origin, *_) = self.holders()
        return getattr(origin, name)


def spectra(frequencies: int, receivers: int, top: float = 2000.0, sparse: bool = False) -> np.ndarray:
    """Rows of a point source's field on a ring. `sparse` gives each frequency one receiver."""
    hertz, angles = np.linspace(top, top / 10, frequencies), 2 * np.pi * np.arange(receivers) / receivers
    if not sparse:
        hertz, angles = np.repeat(hertz, receivers), np.tile(angles, frequencies)
    at = 0.6 * np.exp(1j * angles)
    values = np.exp(2j * np.pi * hertz / 343 * np.abs(at - 0.1)) / np.sqrt(hertz * np.abs(at - 0.1))
    return np.column_stack([hertz, at.real, at.imag, values.real, values.imag])


def table(folder: Path, rows: np.ndarray) -> Keys:
    np.savetxt(folder / "data.csv", rows, "%.10g", ",", header="f,x,y,re,im", comments="")
    return {}


def rows(folder: Path, limit: int, over: bool) -> Keys:
    side = math.isqrt(limit)
    return table(folder, spectra(side + 1, side + 1)[: limit + over])


def receivers(folder: Path, limit: int, over: bool) -> Keys:
    return table(folder, spectra(4, limit + over))


def sparse(folder: Path, limit: int, over: bool) -> Keys:
    return table(folder, spectra(limit + over, limit + over, sparse=True))


def frequencies(folder: Path, limit: int, over: bool) -> Keys:
    return table(folder, spectra(limit + over, 4))


def wavelengths(folder: Path, limit: int, over: bool) -> Keys:
    return table(folder, spectra(200, 4, top=343 / 0.6 * limit * (1.001 if over else 0.999)))


def columns(folder: Path, limit: int, over: bool) -> Keys:
    count = limit + over - 2
    long = spectra(count, 4).reshape(count, 4, 5)
    lines = ["x,y," + ",".join(f"p @ freq={hertz:.10g}" for hertz in long[:, 0, 0])]
    for own in long.transpose(1, 0, 2):
        lines.append(f"{own[0, 1]},{own[0, 2]}," + ",".join(f"{real:.6g}{imag:+.6g}i" for real, imag in own[:, 3:]))
    (folder / "data.csv").write_text("\n".join(lines))
    return {}


def text_bytes(folder: Path, limit: int, over: bool) -> Keys:
    table(folder, spectra(4, 8))
    lines, rest = divmod(limit + over - (folder / "data.csv").stat().st_size, 1000)
    with (folder / "data.csv").open("ab") as stream:
        stream.write((b"#" + b"." * 998 + b"\n") * lines + b" " * rest)
    return {}


def workbook_bytes(folder: Path, limit: int, over: bool) -> Keys:
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["f", "x", "y", "re", "im"], *spectra(4, 8).tolist()]:
        book.active.append(row)
    book.save(folder / "data.xlsx")
    with zipfile.ZipFile(folder / "data.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(limit + over - sum(entry.file_size for entry in archive.infolist())))
    return {"data.file": "data.xlsx"}


def covariance_bytes(folder: Path, limit: int, over: bool) -> Keys:
    pairs = math.isqrt((limit - 128) // 8) // 2 + over
    table(folder, spectra(pairs // 8 + 1, 8)[:pairs])
    np.fill_diagonal(np.lib.format.open_memmap(folder / "noise.npy", "w+", float, (2 * pairs, 2 * pairs)), 1e-5)
    return {"noise.covariance": "noise.npy"}


def pulses(length: int, period: int | None = None) -> np.ndarray:
    """(sample, 4): silence, but for a pulse in some noise at the start, or in every period."""
    t = (np.arange(period or min(length, 2048))[:, None] - 60 - np.array([0, 4, 8, 4])) / 2
    samples = np.zeros((length, 4), np.float32)
    head = np.tile(-t * np.exp(-(t**2) / 2), (length // len(t) if period else 1, 1))
    samples[: len(head)] = head + 0.002 * np.random.default_rng(0).normal(size=head.shape)
    return samples


def loaded_bytes(folder: Path, limit: int, over: bool) -> Keys:
    np.savez_compressed(folder / "data.npz", p=pulses((limit - 128) // 16 + over))
    return RECORDED | {"data.file": "data.npz", "recording.kind": "transient", "recording.gate": [0, 0.01]}


def gate_values(folder: Path, limit: int, over: bool) -> Keys:
    samples = limit // 4 // 3  # a gate is held with as much again on each side
    np.save(folder / "data.npy", pulses(samples + 8))
    gate = [0, (samples + (2 if over else -2)) / RATE]
    return RECORDED | {"data.file": "data.npy", "recording.kind": "transient", "recording.gate": gate}


def repeats(folder: Path, limit: int, over: bool) -> Keys:
    np.save(folder / "data.npy", pulses(256 * (limit + over), 256))
    return RECORDED | {"data.file": "data.npy", "recording.period": 256 / RATE, "recording.gate": [0, 0.01]}


LIMITS = {
    "rows": Limit("formats.cells.MAX_ROWS", 200, rows),
    "columns": Limit("formats.cells.MAX_COLUMNS", 20, columns),
    "text": Limit("formats.cells.MAX_BYTES", 10_000, text_bytes),
    "workbook": Limit("formats.cells.MAX_WORKBOOK_BYTES", 100_000, workbook_bytes),
    "receivers": Limit("rules.MAX_RECEIVERS", 30, receivers),
    "sparse": Limit("rules.MAX_RECEIVERS", 30, sparse),
    "frequencies": Limit("rules.MAX_FREQUENCIES", 30, frequencies),
    "wavelengths": Limit("geometry.MAX_WAVELENGTHS", 5, wavelengths),
    "covariance": Limit("noise.MAX_COVARIANCE_BYTES", 50_000, covariance_bytes),
    "loaded": Limit("formats.stored.MAX_LOADED_BYTES", 50_000, loaded_bytes),
    "gate": Limit("recordings.signals.MAX_STRETCH_VALUES", 4000, gate_values),
    "pulses": Limit("recordings.transient.MAX_REPEATS", 5, repeats),
}


def write_case(folder: Path, limit: Limit, value: int, over: bool) -> Keys:
    (folder / "case.toml").write_text(CASE)
    return limit.write(folder, value, over)


def attempt(name: str, over: bool, lowered: bool, memory: float, seconds: float) -> tuple[bool, str]:
    """Whether the limit holds on this side, and what happened."""
    limit = LIMITS[name]
    value, seconds = limit.lowered if lowered else limit.stated, min(seconds, REFUSAL_SECONDS) if over else seconds
    with tempfile.TemporaryDirectory() as folder:
        order = json.dumps([name, value, memory, write_case(Path(folder), limit, value, over)])
        command, started = [sys.executable, Path(__file__).resolve(), "--child", order], time.monotonic()
        environment = os.environ | {"MALLOC_ARENA_MAX": "2"}  # idle arenas would count against the cap
        try:
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=seconds)
        except subprocess.TimeoutExpired:
            return False, f"no answer in {seconds:g} s"
    took = f"{time.monotonic() - started:.1f} s"
    if done.returncode == 0:
        return not over, f"ran in {took}"
    said = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
    expected = "limit" in said or "pulses" in said if over else "of memory, and" in said
    return done.returncode == 2 and expected, f"in {took}: {said[:150]}"


def child(name: str, value: int, memory: float, keys: Keys) -> int:
    resource.setrlimit(resource.RLIMIT_AS, (int(memory * 1e9),) * 2)
    constant, modules = LIMITS[name].holders()
    for module in modules:
        setattr(module, constant, value)

    import tomlkit

    from sonoshape.cli.main import main

    settings = [f"--set={key}={tomlkit.item([item]).as_string()[1:-1]}" for key, item in flat(keys).items()]
    return main(["run", "case.toml", "--out", "run.zarr", *settings])


def flat(keys: Keys) -> Keys:
    inner = {f"{key}.{name}": item for key, own in keys.items() if isinstance(own, dict) for name, item in own.items()}
    return inner | {key: item for key, item in keys.items() if not isinstance(item, dict)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("limits", nargs="*", metavar="LIMIT", help=f"of {', '.join(LIMITS)}; by default all")
    parser.add_argument("--lowered", action="store_true")
    parser.add_argument("--above", action="store_true", help="only the refusals, which cost little")
    parser.add_argument("--memory", type=float, default=8, metavar="GB", help="the cap on the address space")
    parser.add_argument("--seconds", type=float, default=600, metavar="S", help="for a run below a limit")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return child(*json.loads(arguments.child))
    if unknown := set(arguments.limits) - set(LIMITS):
        parser.error(f"there is no limit {min(unknown)}")
    failures = 0
    for name in arguments.limits or LIMITS:
        for over in (True,) if arguments.above else (False, True):
            holds, what = attempt(name, over, arguments.lowered, arguments.memory, arguments.seconds)
            print(f"{'ok' if holds else 'FAILS':<6}{name:<12}{'above' if over else 'below'}  {what}", flush=True)
            failures += not holds
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
