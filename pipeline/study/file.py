"""Reading and writing a study as TOML, with errors that name the key."""

from __future__ import annotations

import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from hazardgrid.models.common import nearest
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.study.origin import Origin, detached
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.text import decode

T = TypeVar("T", bound=BaseModel)

_SLIPS = {
    r'"[^"]*\\': "write a Windows path with / between its folders, or put it in single quotes",
    "[“”‘’]": "use straight quotation marks",
    r"[=\[,] *\d[\d.]* ?(%|[A-Za-z])": 'put a number with a unit in quotation marks, as in "3M" or "3%"',
}


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def _keys(table: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        yield prefix + name
        for inner in _tables_in(field.annotation):
            yield from _keys(inner, f"{prefix}{name}.")


def _suggest(root: type[BaseModel], location: tuple[Any, ...]) -> str:
    """The nearest key of the same table, unless this very key belongs to another."""
    table, key = root, str(location[-1])
    for step in location[:-1]:
        if step in table.model_fields:
            table = next(_tables_in(table.model_fields[step].annotation), table)
    hint = nearest(key, table.model_fields)
    elsewhere = [known for known in _keys(root) if known.rpartition(".")[2] == key]
    return f"did you mean {elsewhere[0]!r}?" if elsewhere and key + "s" not in table.model_fields else hint


def _written_place(data: Any, location: tuple[Any, ...]) -> str:
    """The key as the user wrote it, without the names that pydantic gives to the members of a union."""
    place = ""
    for step in location:
        if isinstance(data, Mapping) and step in data:
            place, data = f"{place}.{step}", data[step]
        elif isinstance(data, list) and isinstance(step, int):
            place, data = f"{place}[{step}]", data[step]
    return place.lstrip(".")


def validate(table: type[T], data: Mapping[str, Any], source: str = "") -> T:
    """`data` as a `table`, or an error of one line about its first fault."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        # A mistyped key also makes the right one missing; and of a union's complaints the deepest is the apt one.
        fault = min(
            error.errors(),
            key=lambda e: (
                e["type"] != "extra_forbidden",
                -len(_written_place(data, e["loc"])),
                e["type"].endswith("_type"),
            ),
        )
    place = _written_place(data, fault["loc"])
    if fault["type"] == "extra_forbidden":
        cause = f"unknown key; {_suggest(table, fault['loc'])}"
    elif fault["type"] == "missing":
        place, cause = f"{place}.{fault['loc'][-1]}".lstrip("."), "is missing"
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "model_type":
        cause = f"should be a table, not {fault['input']!r}"
    else:
        cause = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}".replace(" after validation", "")
    raise StudyError(": ".join(filter(None, (source, place, cause))))


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both else value
    return merged


def is_study_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".toml"


def _toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(path, path.read_bytes(), None, [])
    except OSError as error:
        raise StudyError(f"{path}: {error.strerror}") from None
    except FileError:
        raise StudyError(f"{path}: is not a text file; save it as UTF-8") from None
    try:
        return tomllib.loads(text)
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        advice = next((advice for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
        raise StudyError(f"{path}: not valid TOML: {error}{advice and '; '}{advice}") from None


def load_study(given: Any, changes: Mapping[str, Any] | None = None) -> tuple[Study, Origin]:
    """The study in a TOML file or a dict, or the default one of some quotes; and where its inputs are."""
    source, origin = "", Origin()
    if is_study_file(given):
        data, source, origin = _toml(Path(given)), str(given), Origin(Path(given).parent)
    else:
        data = dict(given) if isinstance(given, Mapping) and not hasattr(given, "dims") else {"quotes": given}
    changes = {key: value for key, value in (changes or {}).items() if value != {}}
    return validate(Study, _merged(detached(data, origin.attached), changes), source), origin


def stored_study(text: str) -> dict[str, Any]:
    """The study that a store keeps, to go on with the quotes that the store holds."""
    return {key: table for key, table in tomllib.loads(text).items() if key != "quotes"}


def study_text(study: Study) -> str:
    """The study with all its defaults, but without `[cluster]`, which changes no number and may hold secrets."""
    data = study.model_dump(exclude_none=True, exclude={"cluster"})
    for table in (each for each in data.values() if isinstance(each, dict)):
        for key in [key for key, value in table.items() if value in ({}, []) and key != "cures"]:
            del table[key]
    # tomli-w gives each number of a list its own line.
    return re.sub(
        r"\[\n((?: +[-+.\w\"]+,\n)+) *\]", lambda match: f"[{' '.join(match[1].split())[:-1]}]", tomli_w.dumps(data)
    )
