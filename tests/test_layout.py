"""Rules of the source's layout that import-linter cannot hold."""

import ast
import re

from support import ROOT

import hazardgrid as hg
from hazardgrid.models.registry import Family


def test_nothing_outside_its_folder_asks_for_the_class_of_a_model():
    def descendants(base):
        return [each for child in base.__subclasses__() for each in (child, *descendants(child))]

    abstract = ("AffineModel", "MatchedModel")
    classes = [each for each in descendants(hg.Model) + descendants(Family) if each.__name__ not in abstract]
    homes = {
        each.__name__: each.__module__.split(".")[1:3] for each in classes if each.__module__.startswith("hazardgrid")
    }
    for path in (path for folder in ("api", "models", "pipeline", "storage") for path in (ROOT / folder).rglob("*.py")):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in ("isinstance", "issubclass"):
                for name in set(re.findall(r"\w+", ast.unparse(call.args[1]))) & homes.keys():
                    assert list(path.relative_to(ROOT).parts[:2]) == homes[name], (path, name)
