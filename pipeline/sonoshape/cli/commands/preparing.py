"""`check` and `simulate`."""

from argparse import Namespace
from dataclasses import fields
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
    from sonoshape.app.simulation import Choices, simulated

    arguments.settings = dict(map(parse_assignment, arguments.set))
    given = {field.name: value for field in fields(Choices) if (value := getattr(arguments, field.name)) is not None}
    with Progress(warn):
        simulation = simulated(arguments.shape, arguments.out, arguments.overwrite, Choices(**given))
    frequencies, sound, (*files, last) = simulation.frequencies, simulation.sound, simulation.files
    extent = counted(len(frequencies), "frequency", "frequencies")
    extent = extent if sound is None else f"{len(sound.samples) / sound.rate:.3g} s of sound"
    array = counted(len(simulation.receivers), "receiver") + " in pulse-echo" * arguments.pulse_echo
    if simulation.emitters is not None and not arguments.pulse_echo:
        array = f"{counted(len(simulation.emitters), 'emitter')}, {array}"
    say(
        f"Wrote {', '.join(files)} and {last} in {arguments.out}: {array}"
        f" and {extent}, {band(frequencies[0], frequencies[-1])}."
    )
