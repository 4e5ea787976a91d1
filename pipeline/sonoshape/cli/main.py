"""The command line: its grammar, and how failures become exit statuses. Nothing slow is imported here."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from sonoshape.errors import Finding, InputError, RunError, numerics
from sonoshape.presentation.console import say_json, tell, warn
from sonoshape.registry import KERNEL_CLASSES
from sonoshape.version import __version__

Parser = argparse.ArgumentParser

EPILOG = """from recordings to a report:
  sonoshape init recording.wav microphones.csv
  sonoshape run case.toml --out run.zarr
  sonoshape report run.zarr --out report.html"""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if argv is None:  # the process is ours
        spare_the_collector()
    try:
        from sonoshape.app.given import warnings_to

        command = importlib.import_module(f"sonoshape.cli.commands.{arguments.module}")
        with warnings_to(warn), numerics():
            status = getattr(command, arguments.command)(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except InputError as error:
        return fail(arguments, error.finding, 2)
    except RunError as error:
        return fail(arguments, error.finding, 1)
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        return fail(arguments, Finding("system-error", message), 1)
    except MemoryError:
        message = "Out of memory. Lower method.members or domain.nodes, or use a larger machine."
        return fail(arguments, Finding("out-of-memory", message), 1)
    except KeyboardInterrupt as interruption:  # from within a run, its text holds the command that resumes it
        tell(str(interruption) or "Interrupted.")
        return 130


def spare_the_collector() -> None:
    """The libraries make many objects that never die. Searching them for garbage, at exit too, slows a short run."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def fail(arguments: argparse.Namespace, finding: Finding, status: int) -> int:
    tell(f"error: {finding.message}")
    if getattr(arguments, "json", False):
        say_json({"error": finding})
    return status


def parser() -> Parser:
    top = Parser(
        prog="sonoshape",
        description="Find the shape of an acoustic source from a few receivers and many frequencies.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"sonoshape {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module, define, purpose in (
        ("init", "drafting", init, "write a commented case file for your files"),
        ("check", "preparing", check, "show what was understood from a case, and what a run would cost"),
        ("run", "running", run, "find the source of a case"),
        ("resume", "running", resume, "continue a run that was stopped, or extend it"),
        ("sweep", "running", sweep, "run a case for many settings, and compare"),
        ("status", "presenting", status, "tell how far a run or a sweep has come"),
        ("report", "presenting", report, "write a finished run as one HTML page"),
        ("export", "presenting", export, "write a finished run's outlines and maps"),
        ("simulate", "preparing", simulate, "make data and a case file from a known shape"),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        command.allow_abbrev = False  # a prefix that works today would be taken away by tomorrow's option
        command.set_defaults(module=module)
        define(command)
    return top


def init(command: Parser) -> None:
    command.add_argument("files", nargs="+", type=Path, metavar="FILE", help="data or recordings, and positions")
    command.add_argument("--out", type=Path, default=Path("case.toml"), metavar="CASE.toml", help="default: case.toml")
    add_set(command)
    add_overwrite(command, "the case file")


def check(command: Parser) -> None:
    command.add_argument("case", type=Path, metavar="CASE.toml")
    command.add_argument("--out", type=Path, metavar="PICTURE.png", help="default: CASE-check.png in this folder")
    add_set(command)
    add_overwrite(command, "the picture")
    add_json(command)


def run(command: Parser) -> None:
    command.add_argument("case", type=Path, metavar="CASE.toml")
    command.add_argument("--out", type=Path, required=True, metavar="RUN.zarr", help="the store to create")
    add_set(command)
    add_placement(command)
    add_overwrite(command, "the store")
    add_json(command)


def resume(command: Parser) -> None:
    command.add_argument("store", type=Path, metavar="RUN.zarr")
    add_set(command, "result.pixels=1024")
    add_placement(command)
    add_json(command)


def sweep(command: Parser) -> None:
    command.add_argument("case", type=Path, metavar="CASE.toml")
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for stores and summaries")
    command.add_argument(
        "--vary", action="append", default=[], metavar="KEY=V1,V2", help="a setting's values; several make a grid"
    )
    command.add_argument("--design", type=Path, metavar="TABLE", help="a column per setting and a row per run")
    command.add_argument("--truth", metavar="SHAPE", help="the true shape, as a name or a file: adds each run's error")
    add_set(command)
    add_placement(command)
    add_json(command)


def status(command: Parser) -> None:
    command.add_argument("store", type=Path, metavar="RUN.zarr", help="a run's store, or a sweep's folder")
    add_json(command)


def report(command: Parser) -> None:
    command.add_argument("store", type=Path, metavar="RUN.zarr")
    command.add_argument("--out", type=Path, metavar="REPORT.html", help="default: RUN.html beside the store")
    command.add_argument("--photo", type=Path, metavar="FILE", help="a photograph to lay under the maps")
    command.add_argument(
        "--corners",
        nargs=8,
        type=float,
        metavar=("X", "Y") * 4,
        help="where the photograph's top left, top right, bottom right and bottom left lie, in metres",
    )
    add_overwrite(command, "the file")


def export(command: Parser) -> None:
    command.add_argument("store", type=Path, metavar="RUN.zarr")
    command.add_argument(
        "--out",
        type=Path,
        action="append",
        required=True,
        metavar="PATH",
        help="a .geojson, .svg or .csv file of outlines, a .nc or .png file of maps, a .levels.csv or .sectors.csv "
        "file of levels, or a folder for all",
    )
    add_overwrite(command, "the files")


def simulate(command: Parser) -> None:
    add = command.add_argument
    add("shape", metavar="SHAPE", help="a name, such as single, two or taichi, or a file of outlines")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the data, case.toml and truth.json")
    add(
        "--receivers",
        type=count_or_file,
        metavar="N|FILE",
        help="N on a ring, or a file of positions (default: 24 on a square)",
    )
    add("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in Hz (default: 50 10000)")
    add("--frequencies", type=int, metavar="N", help="how many, in equal ratios over the band (default: 64)")
    noise = command.add_mutually_exclusive_group().add_argument
    noise("--noise", type=float, metavar="STD", help="of each real and imaginary part (default: 1%% of the peak)")
    noise("--relative-noise", type=float, metavar="SHARE", help="instead: a share of the signal at each frequency")
    add("--repeats", type=int, metavar="N", help="recordings, each with its own noise (default: 1)")
    add("--kernel", choices=tuple(KERNEL_CLASSES), help="default: hankel")
    add("--sound-speed", type=float, metavar="M/S", help="default: 343")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a medium, such as medium.flow=[40,0,0]")
    add("--center", nargs=2, type=float, metavar=("X", "Y"), help="of the domain, in metres (default: 1 1)")
    add("--radius", type=float, metavar="R", help="of the domain, in metres (default: 2)")
    add("--seed", type=int, metavar="N", help="of the noise and the scene (default: 0)")
    add(
        "--scene",
        action="append",
        metavar="NAME",
        help="a trouble; may be repeated: unequal, fading, one-mode, phased, plate, mismatch, tilted, ring-pose, "
        "wide-elements, intruder, echo; or for a recording of noise: steady, machines, leak, weak",
    )
    add("--seconds", type=float, metavar="S", help="of such a recording (default: enough for about 200 averages)")
    add("--scatterer", choices=("penetrable", "soft"), help="the shape scatters the sound of emitters; needs a --band")
    lit = command.add_mutually_exclusive_group().add_argument
    lit("--emitters", type=count_or_file, metavar="N|FILE", help="N on a ring, or a file of positions (default: 8)")
    lit("--pulse-echo", action="store_true", help="instead: each receiver hears its own emission alone")
    add_overwrite(command, "the files")


def add_set(command: Parser, example: str = "domain.radius=0.5") -> None:
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"give a setting, such as {example}"
    )


def add_placement(command: Parser) -> None:
    command.add_argument("--workers", type=worker_count, metavar="N", help="worker processes (default: none)")
    command.add_argument("--cluster", metavar="PROFILE.yaml|ADDRESS", help="a queue's profile, or a Dask scheduler")


def add_overwrite(command: Parser, what: str) -> None:
    command.add_argument("--overwrite", action="store_true", help=f"replace {what} if already there")


def add_json(command: Parser) -> None:
    command.add_argument("--json", action="store_true", help="print the summary as JSON")


def count_or_file(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def worker_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)
