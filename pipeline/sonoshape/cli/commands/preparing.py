"""`check` and `simulate`."""

from argparse import Namespace
from pathlib import Path

from sonoshape.app.checking import check_and_draw
from sonoshape.inputs.keys import parse_assignment
from sonoshape.presentation.console import say, say_json, warn
from sonoshape.presentation.progress import Progress
from sonoshape.presentation.units import band, counted


def check(arguments: Namespace) -> None:
    picture = arguments.out or Path(f"{arguments.case.stem}-check.png")
    found = check_and_draw(arguments.case, picture, dict(map(parse_assignment, arguments.set)), arguments.overwrite)
    if arguments.json:
        say_json({"picture": picture} | found.summary())
    else:
        say(f"{found.text()}\n\nA mirrored array fits just as well as the true one. Check yours in {picture}.")


def simulate(arguments: Namespace) -> None:
    from sonoshape.app.simulation import simulated

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    with Progress(warn):
        simulation = simulated(**{name: value for name, value in given.items() if name not in ("command", "module")})
    frequencies, sound, (*files, last) = simulation.frequencies, simulation.sound, simulation.files
    extent = counted(len(frequencies), "frequency", "frequencies")
    extent = extent if sound is None else f"{len(sound.samples) / sound.rate:.3g} s of sound"
    say(
        f"Wrote {', '.join(files)} and {last} in {arguments.out}: {counted(len(simulation.receivers), 'receiver')}"
        f" and {extent}, {band(frequencies[0], frequencies[-1])}."
    )
