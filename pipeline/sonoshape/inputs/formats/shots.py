"""One measurement out of several that an array holds along further axes."""

import re

from sonoshape.errors import InputError
from sonoshape.inputs.formats.stored import Request
from sonoshape.inputs.rules import shown


def chosen_shot(source: str, name: str, counts: dict[str, int], request: Request) -> tuple[int, ...]:
    """An index for each of the axes in `counts`, from a `recording.variable` such as "name[2, 1]"."""
    wanted, key = request.settings.variable, "recording.variable"
    held = " and ".join(f"{count} {axis}" for axis, count in counts.items())
    example = f'{key} = "{name}[{", ".join(map(str, counts.values()))}]"'
    if wanted is None or wanted.strip("/") == name:
        if max(counts.values()) > 1:
            message = f"{source} holds {held}, and only the first is used. Choose one as in {example}."
            request.context.warn(message, code="several-shots", key=key)
        return (0,) * len(counts)
    match = re.fullmatch(rf"/?{re.escape(name)}\[([\d, ]{{1,40}})\]", wanted)
    index = tuple(int(number) - 1 for number in re.findall(r"\d+", match[1])) if match else ()
    if len(index) != len(counts) or not all(0 <= n < count for n, count in zip(index, counts.values(), strict=True)):
        raise InputError(
            f"{source} holds {held}, but no {shown(wanted)}. Count from 1, as in {example}.",
            code="which-variable",
            key=key,
        )
    return index
