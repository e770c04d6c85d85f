"""Write the references of the commands and of the study's keys from the code: `python -m docs._site.references`."""

from __future__ import annotations

import ast
import collections
import datetime
import functools
import inspect
import itertools
import json
import re
import textwrap
import types
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import BaseModel

from hazardgrid._cli import app
from hazardgrid.pipeline.study.study import Study

REFERENCE = Path(__file__).parents[1] / "reference"
_NOTICE = "<!-- `make docs` writes this page from the code. -->"
_TYPE_NAMES = {bool: "boolean", int: "integer", float: "number", str: "text", datetime.date: "date", Any: "value"}


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def commands() -> str:
    parts = [_NOTICE, "# Commands", "`hazardgrid COMMAND --help` prints the same."]
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore[attr-defined]
        usage, rows = ["hazardgrid", name], []
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                usage.append(label := parameter.metavar or parameter.name.upper())
            else:
                value = "" if parameter.is_flag else parameter.metavar or "VALUE"
                label = f"{', '.join(parameter.opts)} {value}".strip()
            if parameter.help and not parameter.hidden:
                rows.append([f"`{label}`", parameter.help])
        parts += [f"## {name}", f"```text\n{' '.join(usage)}\n```", inspect.cleandoc(command.help)]
        parts += [_table(["argument", "meaning"], rows)] * bool(rows)
    return "\n\n".join(parts) + "\n"


@functools.cache
def _meanings(table: type[BaseModel]) -> dict[str, str]:
    """The string under each field that a class itself defines."""
    body = ast.parse(textwrap.dedent(inspect.getsource(table))).body[0].body  # type: ignore[attr-defined]
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(below.value).split())
        for field, below in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def meaning(table: type[BaseModel], key: str) -> str:
    bases = (base for base in table.__mro__ if issubclass(base, BaseModel) and base is not BaseModel)
    return next((_meanings(base)[key] for base in bases if key in _meanings(base)), "")


def _choices(kind: Any) -> Iterator[Any]:
    """The members of a union, without their annotations and without None."""
    if typing.get_origin(kind) is Annotated:
        yield from _choices(typing.get_args(kind)[0])
    elif typing.get_origin(kind) in (typing.Union, types.UnionType):
        for member in typing.get_args(kind):
            yield from _choices(member)
    elif kind is not type(None):
        yield kind


def _type_name(kind: Any) -> str:
    def of(member: Any) -> str:
        origin, inner = typing.get_origin(member), typing.get_args(member)
        if origin is Literal:
            return " or ".join(f"`{json.dumps(value)}`" for value in inner)
        if origin in (list, tuple):
            return f"list of {_type_name(inner[0])}"
        return _TYPE_NAMES.get(member, "table")

    return " or ".join(dict.fromkeys(map(of, _choices(kind))))


def _tables_in(kind: Any, path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    for member in _choices(kind):
        if typing.get_origin(member) is dict:
            yield from _tables_in(typing.get_args(member)[1], f"{path}.NAME")
        elif typing.get_origin(member) is list:
            yield from _tables_in(typing.get_args(member)[0], f"[{path}]")
        elif inspect.isclass(member) and issubclass(member, BaseModel):
            yield path, member


def study_tables() -> dict[type[BaseModel], str]:
    """Each kind of table, with the shortest path at which it stands."""
    paths: dict[type[BaseModel], str] = {Study: ""}
    for table in (queue := [Study]):
        for key, field in table.model_fields.items():
            for path, inner in _tables_in(field.annotation, f"{paths[table].strip('[]')}.{key}".lstrip(".")):
                if inner not in paths:
                    paths[inner] = path
                    queue.append(inner)
    order = list(Study.model_fields)
    return dict(
        sorted(paths.items(), key=lambda pair: [order.index(pair[1].strip("[").split(".")[0])] if pair[1] else [])
    )


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True, validated_data={})
    unset = value is None or isinstance(value, BaseModel) or value in ("", [], {})
    return "" if unset else f"`{json.dumps(value, default=str)}`"


def study_keys() -> str:
    parts = [_NOTICE, "# Study keys", "Every key of [the study file](study.md). One value may stand for a list of one."]
    heading, first_tables = None, dict[tuple[str, ...], str]()
    for table, path in study_tables().items():
        if heading != (heading := f"## `[{path}]`" if path else "## Top level"):
            parts.append(heading)
        parts += [inspect.cleandoc(table.__doc__)] if table.__doc__ and path else []
        rows, repeats = [], collections.defaultdict[str, list[str]](list)
        for key, field in table.model_fields.items():
            row = (f"`{key}`", _type_name(field.annotation), _default(field), meaning(table, key))
            if not path or first_tables.setdefault(row, path) == path:
                rows.append(row)
            else:
                repeats[first_tables[row]].append(row[0])
        parts += [_table(["key", "type", "default", "meaning"], rows)] * bool(rows)
        for first, keys in repeats.items():
            anchor = re.sub(r"\W", "", first.lower())
            parts.append(f"As in [`[{first}]`](#{anchor}): {', '.join(keys)}.")
    return "\n\n".join(parts) + "\n"


PAGES = {REFERENCE / "commands.md": commands, REFERENCE / "study-keys.md": study_keys}

if __name__ == "__main__":
    for page, text in PAGES.items():
        page.write_text(text(), "utf-8")
