"""A case file in the making: values with their comments, and the questions that the user has still to answer."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from sonoshape.errors import Finding
from sonoshape.inputs.files import Context
from sonoshape.inputs.keys import all_keys, flattened, overridden, settings_from
from sonoshape.settings import Settings

TABLES = ("data", "recording", "receivers", "medium", "domain", "scatterer", "source", "noise", "prior", "method")
PREAMBLE = (
    "A sonoshape case. Units are metres, seconds and hertz; paths are relative to this file.",
    'Check every line marked "Guessed". `sonoshape check` on this file shows what is understood.',
)
COMMENT_COLUMN = 32
LONG_LIST = 60  # characters: a longer list has a line for each item


@dataclass
class Template:
    folder: Path  # that its file names are relative to. It need not exist yet
    overrides: dict[str, Any]  # the user's own values, which win
    values: dict[str, Any] = field(default_factory=dict)  # files as `Path`
    comments: dict[str, str] = field(default_factory=dict)
    examples: dict[str, Any] = field(default_factory=dict)  # written as comments
    questions: dict[str, str] = field(default_factory=dict)  # by key: the code of the finding that asks
    findings: list[Finding] = field(default_factory=list)  # from reading the files

    def put(self, key: str, value: Any, comment: str = "", ask: str | None = None) -> None:
        self.values[key], self.comments[key] = value, comment
        self._ask(key, ask)

    def suggest(self, key: str, example: Any, comment: str, ask: str | None = None) -> None:
        self.examples[key] = example
        if ask or key not in self.comments:
            self.comments[key] = comment
        self._ask(key, ask)

    def is_given(self, *keys: str) -> bool:
        return any(key in self.overrides for key in keys)

    def settings(self) -> Settings:
        """For reading the files now, with any domain if there is none yet."""
        tables = self._tables(self._base)
        domain = {} if self.is_given("domain.box", "domain.polygon") else {"radius": 1.0}
        return settings_from(overridden({"domain": domain}, tables))

    def context(self) -> Context:
        stated = frozenset({*flattened(self._tables(self._base)), "domain.radius"})
        return Context(self._base, self.settings().data.decimal, stated)

    def asked(self, case: object) -> list[Finding]:
        values = flattened(self._tables(self.folder))
        return [
            Finding(code, f"{case} needs your attention: {self._assignment(key, values)} # {self.comments[key]}", key)
            for key, code in self.questions.items()
        ]

    def text(self) -> str:
        values, document = flattened(self._tables(self.folder)), tomlkit.document()
        keys = sorted({*values, *self.examples}, key=all_keys().index)
        for line in PREAMBLE:
            document.add(tomlkit.comment(line))
        for name in dict.fromkeys([*TABLES, *(key.split(".")[0] for key in keys)]):
            table = tomlkit.table()
            for key in (key for key in keys if key.startswith(name + ".")):
                self._add(table, key, values)
            if table.value.body:
                document.add(name, table)
        return tomlkit.dumps(document)

    @property
    def _base(self) -> Path:
        return self.folder if self.folder.is_dir() else Path()

    def _ask(self, key: str, code: str | None) -> None:
        if code and not self.is_given(key):
            self.questions[key] = code

    def _tables(self, folder: Path) -> dict[str, Any]:
        values = {key: _relative(value, folder) for key, value in self.values.items()}
        return overridden(overridden({}, values), self.overrides)

    def _assignment(self, key: str, values: Mapping[str, Any]) -> str:
        value = values[key] if key in values else self.examples[key]
        return f"{key} = {' '.join(_item(value).as_string().split())}"

    def _add(self, table: Any, key: str, values: Mapping[str, Any]) -> None:
        name, comment = key.partition(".")[2], "" if key in self.overrides else self.comments.get(key, "")
        item = _item(values[key] if key in values else self.examples[key])
        line = f"{name} = {item.as_string()}"
        if key not in values:
            table.add(tomlkit.comment(f"{line:<{COMMENT_COLUMN - 2}}  # {comment}"))
            return
        if comment:
            item.comment(comment)
            item.trivia.comment_ws = " " * (max(COMMENT_COLUMN - len(line), 0) + 2)
        table.add(tomlkit.key(name.split(".")), item)


def _relative(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return Path(os.path.relpath(value.parent.resolve() / value.name, folder.resolve())).as_posix()
    return [_relative(item, folder) for item in value] if isinstance(value, list) else value


def _item(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array.multiline(len(array.as_string()) > LONG_LIST)
    return tomlkit.item(os.fspath(value) if isinstance(value, os.PathLike) else value)
