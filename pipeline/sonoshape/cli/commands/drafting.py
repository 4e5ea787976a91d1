"""`init`."""

import shlex
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.keys import parse_assignment
from sonoshape.presentation.console import say, warn
from sonoshape.presentation.files import require_free, write_file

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
    from sonoshape.inputs.case import load_case
    from sonoshape.screening.slips import screen

    with suppress(InputError):  # a draft may need edits before it can be read, and `run` names them
        return any(finding.code == "time-convention" for finding in screen(load_case(case)))
    return False
