"""`check` and `simulate`."""

import inspect
from argparse import Namespace
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.keys import parse_assignment
from sonoshape.presentation.console import say, say_json, tell, warn
from sonoshape.presentation.files import require_free, write_file
from sonoshape.presentation.units import band, counted


def check(arguments: Namespace) -> None:
    from sonoshape.inputs.case import load_case

    problem = load_case(arguments.case, dict(map(parse_assignment, arguments.set)))
    picture = arguments.out or Path(f"{arguments.case.stem}-check.png")
    if picture.suffix.lower() != ".png":
        raise InputError(f"{picture}: the picture is a PNG. End its name with .png.")
    require_free([picture], arguments.overwrite, redraw=True)

    from sonoshape.app.inspection import Inspection
    from sonoshape.presentation.compiling import announced
    from sonoshape.presentation.inspection_picture import picture_of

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
    from sonoshape.app.simulation import require_room, simulation_of, write_case
    from sonoshape.presentation.compiling import announced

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
