"""From what a user wrote, in a case file or on the command line, to `Settings`: each key known, typed and bounded."""

import copy
import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from sonoshape.errors import InputError
from sonoshape.inputs.rules import ALTERNATIVES, bad_value, check_settings, shown
from sonoshape.inputs.scatterer_rules import RIGID, not_for_a_scatterer
from sonoshape.settings import DOMAINS, SMALLEST, Channel, Settings, Within, from_dict, table_class, to_dict

SYNONYMS = {"µm": "um", "μm": "um", "exp(iwt)": "exp(+iwt)"}
RESPELLINGS = {"centre": "center"}
LISTS_OF_ONE = (tuple[Channel, ...], tuple[str, ...])  # drop = 3 is drop = [3]


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with a TOML value or a bare word. No value stands for the key's default."""
    key, value = _split(text, "KEY=VALUE, such as method.seed=1")
    return key, parse_value(value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """KEY=V1,V2. Commas inside brackets or quotes belong to a value."""
    key, listed = _split(text, "KEY=V1,V2, such as method.seed=1,2")
    pieces, depth = [""], 0
    for token in re.findall(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", listed, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    if not all(piece.strip() for piece in pieces):
        raise InputError(
            f"{text}: a value is missing. Write {key}=V1,V2 with a value on each side of every comma.",
            code="bad-value",
            key=key,
        )
    return key, [parse_value(piece) for piece in pieces]


def parse_value(text: str) -> Any:
    text = text.strip()
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", text):  # .5 and 5. are numbers to all but TOML
        return float(text)
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text or None
    return parsed["value"] if len(parsed) == 1 else text


def with_overrides(settings: Settings, overrides: Mapping[str, object]) -> Settings:
    return settings_from(overridden(to_dict(settings), overrides))


def settings_from(tables: Mapping[str, Any]) -> Settings:
    """Check a nested mapping, and the rules that need no data."""
    _check_names(Settings, tables, "")  # first, so that a misspelt key is not reported as a missing one
    settings = from_dict(_checked_table(Settings, {"domain": {}, **tables}, ""))
    check_settings(settings)
    return settings


def overridden(tables: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """Apply dotted keys or nested tables. `None` restores a default, and a key displaces its alternatives."""
    result, changes = copy.deepcopy(dict(tables)), flattened(overrides)
    for group in ALTERNATIVES:
        if any(value is not None and ".".join(key.split(".")[:2]) in group for key, value in changes.items()):
            for rival in group:
                if not any(key == rival or key.startswith(rival + ".") for key in changes):
                    _assign(result, rival, None)
    if any(changes.get(key) is not None for key in DOMAINS if key != "domain.radius"):
        _assign(result, "domain.center", None)  # it goes with the disk
    for key, value in changes.items():
        check_key(key)
        _assign(result, key, value)
    return result


def flattened(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def all_keys(kind: Any = Settings, prefix: str = "") -> list[str]:
    """The dotted name of everything that can be set, tables included."""
    keys = []
    for key in fields(kind):
        table = table_class(key.type)
        keys += [prefix + key.name, *(all_keys(table, f"{prefix}{key.name}.") if table else [])]
    return keys


def check_key(key: str) -> None:
    known = all_keys()
    if key in known:
        return
    table, _, last = key.rpartition(".")
    last = RESPELLINGS.get(last.lower(), last.lower())
    siblings = [name for name in known if name.rpartition(".")[0] == table]
    by_last = {name.rpartition(".")[2]: name for name in [*reversed(known), *siblings]}
    near = (
        by_last.get(last)
        or nearest(key.lower(), siblings, cutoff=0.85)
        or by_last.get(nearest(last, by_last) or "")
        or nearest(key.lower(), known, cutoff=0)
    )
    choices = (
        f" [{table}] takes {', '.join(name.rpartition('.')[2] for name in siblings)}." if table and siblings else ""
    )
    raise InputError(f"{key} is not a known key. Did you mean {near}?{choices}", code="unknown-key", key=key)


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(word[:200], list(choices), 1, cutoff)), None)


def _split(text: str, form: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not sign or not key.strip():
        raise InputError(f"{text!r} is not a setting. Write {form}.", code="bad-argument")
    check_key(key.strip())
    return key.strip(), value


def _assign(tables: dict[str, Any], key: str, value: object) -> None:
    *path, last = key.split(".")
    for name in path:
        if not isinstance(tables.get(name), dict):
            if value is None:
                return
            tables[name] = {}
        tables = tables[name]
    if value is None:
        tables.pop(last, None)
    else:
        tables[last] = value


def _check_names(kind: Any, tables: Mapping[str, Any], prefix: str) -> None:
    known = {key.name: table_class(key.type) for key in fields(kind)}
    for name, value in tables.items():
        if name not in known:
            inner = next(iter(flattened(value)), None) if isinstance(value, Mapping) else None
            if f"{prefix}{name}" in all_keys():
                raise InputError(
                    f'"{prefix}{name}" is quoted as one key. Remove the quotes.', code="unknown-key", key=prefix + name
                )
            check_key(f"{prefix}{name}" + (f".{inner}" if inner else ""))
        if known[name] and isinstance(value, Mapping):
            _check_names(known[name], value, f"{prefix}{name}.")


def _checked_table(kind: Any, table: Any, prefix: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        names = ", ".join(key.name for key in fields(kind))
        raise bad_value(prefix[:-1], f"must be a table [{prefix[:-1]}] with keys among {names}, not {shown(table)}.")
    checked = {}
    for key in fields(kind):
        name, value = prefix + key.name, table.get(key.name)
        if value is not None:
            checked[key.name] = _checked(name, key.type, value)
        elif key.default is MISSING and key.default_factory is MISSING:
            raise InputError(
                f"{name} is missing. Add it under [{prefix[:-1]}], as {_described(key.type)}.",
                code="missing-key",
                key=name,
            )
    return checked


def _checked(name: str, annotation: Any, value: Any) -> Any:
    if table := table_class(annotation):
        return _checked_table(table, value, name + ".")
    first = _options(annotation)[0]
    if get_origin(first) is tuple and (table := table_class(get_args(first)[0])):
        return [_checked_entry(table, entry, name) for entry in (value if isinstance(value, list | tuple) else [value])]
    value = _converted(name, annotation, value)
    for bounds in getattr(first, "__metadata__", ()):
        if isinstance(bounds, Within):
            _check_bounds(name, bounds, value)
    return value


def _checked_entry(kind: Any, entry: Any, name: str) -> dict[str, Any]:
    """Of a list of tables, whose keys have no dotted names."""
    known = [key.name for key in fields(kind)]
    if isinstance(entry, Mapping) and (unknown := [key for key in entry if key not in known]):
        message = f"{name}: {unknown[0]} is not a known key. Each entry takes {', '.join(known)}."
        raise InputError(message, code="unknown-key", key=name)
    return _checked_table(kind, entry, name + ".")


def _check_bounds(name: str, bounds: Within, value: Any) -> None:
    least, most = bounds.least, bounds.most
    if isinstance(value, tuple):
        if not least <= value[0] < value[1] <= most:
            need = "0 < low" if least == SMALLEST else f"{least} <= low"
            raise bad_value(name, f"must be [low, high] with {need} < high, not {shown(value)}. Correct it.")
    elif least == SMALLEST and not least <= value <= most:
        need = "be above 0" if value <= 0 else f"lie between {least:g} and {most:g}"
        raise bad_value(name, f"must {need}, not {value:g}. Correct it; units are SI.")
    elif value < least:
        raise bad_value(name, f"must be at least {least}, not {value}. Raise it.")
    elif value > most:
        raise bad_value(name, f"must be at most {most}, not {value}. Lower it.")


def _converted(name: str, annotation: Any, value: Any) -> Any:
    words = [word for option in _options(annotation) for word in get_args(option) if isinstance(word, str)]
    with suppress(ValueError, OverflowError, msgspec.ValidationError):
        given = _word(value) if words and isinstance(value, str) else _native(value)
        single = _options(annotation)[0] in LISTS_OF_ONE and not isinstance(given, list)
        return msgspec.convert([given] if single else given, annotation)
    if name == "scatterer.kind" and isinstance(value, str) and _word(value) in RIGID:
        cause = 'there is no solver for rigid obstacles, but only for "penetrable" and "soft" ones'
        raise not_for_a_scatterer(name, f"= {shown(value)} is not supported: {cause}.")
    near = nearest(value.lower(), words) if isinstance(value, str) else None
    remedy = f"Did you mean {shown(near)}?" if near else "Correct it."
    if isinstance(value, str) and not words and re.match(r"[-+.\d]", value):
        remedy = "Write numbers with a decimal point, in SI units, without quotes or a unit."
    raise bad_value(name, f"must be {_described(annotation)}, not {shown(value)}. {remedy}")


def _word(text: str) -> str:
    word = text.lower().replace(" ", "").replace("ω", "w").replace("jwt", "iwt").replace("−", "-")
    return SYNONYMS.get(word, word)


def _native(value: Any) -> Any:
    """In TOML's own types, with 3.0 as 3. Raises ValueError for what no key takes."""
    value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's arrays and scalars
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, list | tuple | range):
        return [_native(item) for item in value]
    if isinstance(value, str) and value.strip() and "\0" not in value:
        return str(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return int(value) if value == int(value) else float(value)
    raise ValueError(value)


def _options(annotation: Any) -> list[Any]:
    union = get_origin(annotation) in (Union, UnionType)
    return [option for option in (get_args(annotation) if union else [annotation]) if option is not NoneType]


def _described(annotation: Any) -> str:
    return " or ".join(_described_option(option) for option in _options(annotation))


def _described_option(kind: Any) -> str:
    parts = get_args(kind)
    if get_origin(kind) is Annotated:
        if isinstance(parts[1], Within):
            return _described_option(parts[0])
        return f"a list of {parts[1].min_length} or {parts[1].max_length} finite numbers"
    if get_origin(kind) is Literal:
        return " or ".join(shown(word) for word in parts)
    if get_origin(kind) is tuple and parts[-1] is Ellipsis:
        return f"a list, each entry {_described(parts[0])}"
    if get_origin(kind) is tuple:
        return f"a list of {len(parts)} {'whole' if parts[0] is int else 'finite'} numbers"
    return {int: "a whole number", float: "a finite number", str: "text in quotes"}[kind]
