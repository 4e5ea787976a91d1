"""`init`."""

import shlex
from argparse import Namespace

from sonoshape.errors import InputError
from sonoshape.inputs.keys import parse_assignment
from sonoshape.presentation.console import say, warn
from sonoshape.presentation.files import require_free, write_file


def init(arguments: Namespace) -> None:
    case, overrides = arguments.out, dict(map(parse_assignment, arguments.set))
    if any(case.resolve() == file.resolve() for file in arguments.files):
        raise InputError(f"{case} is one of the files to be read. Give --out the name of a new case file.")
    require_free([case], arguments.overwrite)

    from sonoshape.app.drafting import draft_case

    draft, name = draft_case(arguments.files, case, overrides), shlex.quote(str(case))
    write_file(case, draft.text)
    if draft.pairing:
        say("Each file's receiver, and its position in metres:")
        width = max(len(str(file)) for file, _, _ in draft.pairing)
        for file, receiver, (x, y, z) in draft.pairing:
            say(f"  {file!s:<{width}}  {receiver:>4}  ({x:g}, {y:g}, {z:g})")
    for finding in draft.findings:
        warn(finding.message)
    say(f'Wrote {case}. Check its lines marked "Guessed", then:')
    say(f"  sonoshape check {name}\n  sonoshape run {name} --out run.zarr")
