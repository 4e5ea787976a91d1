"""`status`, `report` and `export`."""

from argparse import Namespace

import sonoshape
from sonoshape.presentation.console import say, say_json, warn
from sonoshape.presentation.files import beside
from sonoshape.presentation.status import status_text


def status(arguments: Namespace) -> None:
    found = sonoshape.status(arguments.store)
    if arguments.json:
        say_json(found)
        return
    for warning in found.get("warnings", ()):
        warn(warning)
    say(status_text(found, arguments.store))


def report(arguments: Namespace) -> None:
    run = sonoshape.open_run(arguments.store)
    out = arguments.out or beside(arguments.store, ".html")
    path = sonoshape.report(run, out, photo=arguments.photo, corners=arguments.corners, overwrite=arguments.overwrite)
    say(f"Wrote {path}")


def export(arguments: Namespace) -> None:
    for path in sonoshape.export(arguments.store, arguments.out, overwrite=arguments.overwrite):
        say(f"Wrote {path}")
