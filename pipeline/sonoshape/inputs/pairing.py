"""Which receiver each file, or each column of a wide table, belongs to."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sonoshape.inputs.files import natural_order
from sonoshape.inputs.receivers import Receivers


def file_orders(files: list[Path], receivers: Receivers | None) -> list[list[Path]]:
    """The files in the order of their receivers: by name, or else as given. A second order is a rival to the first.

    A shell sorts a pattern's files by their letters, ch10 before ch2. That is taken for the order of their numbers.
    """
    labels = labels_of(files)
    if receivers is not None and (indices := by_name(labels, receivers)):
        return [[files[index] for index in np.argsort(indices)]]
    if numbers := numbers_in(labels):
        by_number = [files[index] for index in np.argsort(numbers)]
    else:
        by_number = sorted(files, key=lambda path: natural_order(str(path)))
    if by_number == files:
        return [files]
    names = [str(path) for path in files]
    collations = (str, str.casefold, lambda name: re.sub(r"[\W_]", "", name).casefold())
    is_sorted = any(names == sorted(names, key=collation) for collation in collations)
    return [by_number, files] if is_sorted else [files, by_number]


def by_name(labels: Sequence[str], receivers: Receivers) -> list[int] | None:
    """Each label's receiver, if the table of receivers names them all: in full, or as a word of the label."""
    for names in receivers.aliases:
        index = {_plain(name): number for number, name in enumerate(names)}
        if len(index) < len(names):
            continue
        whole = [index.get(_plain(label)) for label in labels]
        if all(name.isdecimal() for name in names):  # the number that tells the labels apart, and not a date or a take
            partial = [index.get(str(number)) for number in numbers_in(labels) or ()]
        else:
            partial = [_within(_plain(label), index) for label in labels]
        for found in (whole, partial):
            if len(matched := [number for number in found if number is not None]) == len(labels) == len(set(matched)):
                return matched
    return None


def misplaced(labels: Sequence[str], names: Sequence[str]) -> str | None:
    """A label that is the name of another receiver than the one at its place, as when a third is misspelt."""
    index = {_plain(name): number for number, name in enumerate(names) if not name.isdecimal()}
    return next((label for n, label in enumerate(labels) if _within(_plain(label), index) not in (None, n)), None)


def by_count(labels: Sequence[str], count: int) -> list[int] | None:
    """Each label's receiver, if the labels count the receivers from 1, or count all of them from 0."""
    numbers = numbers_in(labels)
    if numbers is None or not all(isinstance(number, int) for number in numbers):
        return None
    first = 0 if sorted(numbers) == list(range(count)) else 1
    return [int(number) - first for number in numbers] if all(0 <= n - first < count for n in numbers) else None


def numbers_in(labels: Sequence[str]) -> list[float] | None:
    """The one number in which the labels differ. A hyphen is a minus sign only if some labels lack it."""
    for pattern in (r"(\d{1,18})", r"(-?\d{1,15}(?:\.\d{1,9})?)"):
        parts = [re.split(pattern, _stem(label).casefold()) for label in labels]
        if len({len(each) for each in parts}) != 1:
            continue
        varying = [(index, column) for index, column in enumerate(zip(*parts, strict=True)) if len(set(column)) > 1]
        if len(varying) == 1 and varying[0][0] % 2:
            numbers = [float(text) if "." in text else int(text) for text in varying[0][1]]
            return numbers if len(set(numbers)) == len(numbers) else None
    return None


def labels_of(files: Sequence[Path]) -> list[str]:
    """Their names, or where those repeat, their folders' too."""
    names = [path.name for path in files]
    return names if len(set(names)) == len(names) else [f"{path.parent.name} {path.name}" for path in files]


def _stem(label: str) -> str:
    return re.sub(r"\.[a-z][a-z\d]{1,4}$", "", re.split(r"[/\\]", label)[-1], flags=re.IGNORECASE)


def _plain(label: str) -> str:
    """Words and numbers, with one blank between them and without leading zeros."""
    words = re.findall(r"-?\d{1,18}|[^\W\d_]+", _stem(label).casefold())
    return " ".join(str(int(word)) if word[-1].isdecimal() else word for word in words)


def _within(label: str, index: dict[str, int]) -> int | None:
    """The longest name that the label holds, if there is only one."""
    words = label.split()[:20]
    for size in range(len(words), 0, -1):
        runs = (" ".join(words[start : start + size]) for start in range(len(words) - size + 1))
        if found := {index[run] for run in runs if run in index}:
            return min(found) if len(found) == 1 else None
    return None
