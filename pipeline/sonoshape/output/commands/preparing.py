"""`init`, `check` and `simulate`."""

import inspect
import shlex
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.keys import parse_assignment
from sonoshape.output.console import say, say_json, tell, warn
from sonoshape.output.files import require_free, write_file
from sonoshape.output.units import band, counted

DOUBT_MARKS = ("FILL IN", "MEASURE IT", "CHECK THE SIDE")


def init(arguments: Namespace) -> None:
    case, overrides = arguments.out, dict(map(parse_assignment, arguments.set))
    if any(case.resolve() == file.resolve() for file in arguments.files):
        raise InputError(f"{case} is one of the files to be read. Give --out the name of a new case file.")
    require_free([case], arguments.overwrite)

    from sonoshape.inputs.template import case_text

    text, name = case_text(arguments.files, case, overrides, warn=warn), shlex.quote(str(case))
    write_file(case, text)
    doubts = [line for line in text.splitlines() if any(mark in line for mark in DOUBT_MARKS)]
    # Conjugated data fit a domain on the wrong side of the array, so they tell the convention only in a sure one.
    if not doubts and "data.time_convention" not in overrides and "[recording]" not in text and fits_conjugated(case):
        write_file(case, case_text(arguments.files, case, overrides, conjugated=True))
    for line in doubts:
        warn(f"{case} needs your attention: {' '.join(line.removeprefix('#').split())}")
    say(f'Wrote {case}. Check its lines marked "Guessed", then:')
    say(f"  sonoshape check {name}\n  sonoshape run {name} --out run.zarr")


def fits_conjugated(case: Path) -> bool:
    from sonoshape.inference.screening import screen
    from sonoshape.inputs.case import load_case

    with suppress(InputError):  # a draft may need edits before it can be read, and `run` names them
        return any("data.time_convention" in warning for warning in screen(load_case(case)))
    return False


def check(arguments: Namespace) -> None:
    from sonoshape.inputs.case import load_case

    problem = load_case(arguments.case, dict(map(parse_assignment, arguments.set)))
    picture = arguments.out or Path(f"{arguments.case.stem}-check.png")
    if picture.suffix.lower() != ".png":
        raise InputError(f"{picture}: the picture is a PNG. End its name with .png.")
    require_free([picture], arguments.overwrite, redraw=True)

    from sonoshape.output.compiling import announced
    from sonoshape.output.inspection import Inspection
    from sonoshape.output.inspection_picture import picture_of

    with announced(tell):
        inspection = Inspection.of(problem)
    for warning in inspection.problem.warnings:
        warn(warning)
    write_file(picture, picture_of(inspection))
    if arguments.json:
        say_json({"picture": picture} | inspection.summary())
    else:
        say(f"{inspection.text()}\n\nA mirrored array fits just as well as the true one. Check yours in {picture}.")


def simulate(arguments: Namespace) -> None:
    from sonoshape.output.compiling import announced
    from sonoshape.output.simulation import require_room, simulation_of, write_case

    options = {name: value for name, value in vars(arguments).items() if value is not None}
    options = {name: options[name] for name in inspect.getfullargspec(simulation_of).kwonlyargs if name in options}
    if options.get("receivers", "").removeprefix("-").isdecimal():
        options["receivers"] = int(options["receivers"])
    require_room(arguments.out, arguments.overwrite)
    with announced(tell):
        simulation = simulation_of(arguments.shape, **options)
    for warning in simulation.warnings:
        warn(warning)
    write_case(simulation, arguments.out)
    frequencies = simulation.frequencies
    say(
        f"Wrote data.csv, case.toml and truth.json in {arguments.out}: {counted(len(simulation.receivers), 'receiver')}"
        f" and {counted(len(frequencies), 'frequency', 'frequencies')}, {band(frequencies[0], frequencies[-1])}."
    )
