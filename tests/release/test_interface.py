"""Programs written against release b028887 keep working. `interface.json` was made from it, and is never made again."""

import inspect
import json
import typing
from pathlib import Path

import pytest
import typer.main
from pydantic import BaseModel

import hazardgrid as hg
from hazardgrid._cli import app
from hazardgrid.pipeline.study.study import Study

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))


def arguments(function):
    """Name, kind and default of each."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Of every public function, class and method; None for any other public attribute of a class."""
    by_name = {}
    for name in hg.__all__:
        public = getattr(hg, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            continue
        by_name[name] = arguments(public)
        for attribute in dir(public) if inspect.isclass(public) else ():
            if not attribute.startswith("_"):
                member = getattr(public, attribute)
                by_name[f"{name}.{attribute}"] = arguments(member) if inspect.isfunction(member) else None
    return by_name


def commands():
    return {
        name: [[each.param_type_name, each.opts, each.required, each.multiple] for each in command.params]
        for name, command in typer.main.get_command(app).commands.items()
    }


def study_keys(annotation=Study, prefix=""):
    """Whether each key is required."""
    keys = {}
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            keys |= {prefix + name: field.is_required()} | study_keys(field.annotation, f"{prefix}{name}.")
    for inner in typing.get_args(annotation):
        keys |= study_keys(inner, prefix)
    return keys


def test_every_released_call_still_binds():
    today = signatures()
    assert RELEASED["signatures"].keys() <= today.keys()
    for name, released in RELEASED["signatures"].items():
        if released is None:
            continue
        by_place = [each[0] for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[0] for each in today[name] if each[1] == "POSITIONAL_OR_KEYWORD"][: len(by_place)] == by_place, (
            name
        )
        defaults = {argument: default for argument, _, default in today[name]}
        for argument, _, default in released:
            assert argument in defaults, (name, argument)
            assert default is None or defaults[argument] == default, (name, argument)
        added = [each for each in today[name] if each[0] not in [old[0] for old in released]]
        assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added), name


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_released_flag_is_kept(command):
    released, today = RELEASED["commands"][command], commands()[command]
    assert [each for each in released if each not in today] == []
    assert [each for each in today if each[2] and each not in released] == []


def test_every_released_study_key_is_kept():
    released, today = RELEASED["study_keys"], study_keys()
    assert released.keys() <= today.keys()
    released_tables = {key.rpartition(".")[0] for key in released}
    required = {key for key, needed in today.items() if needed and key.rpartition(".")[0] in released_tables}
    assert required <= {key for key, needed in released.items() if needed}
