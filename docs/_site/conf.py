"""Sphinx's settings. The pages are plain Markdown that also reads well unbuilt, and the site loads nothing remote."""

from __future__ import annotations

import inspect
import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import hazardgrid as hg

project, release = "hazardgrid", hg.__version__
html_title, html_theme, html_show_copyright, html_copy_source = f"hazardgrid {release}", "furo", False, False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_site"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_math_renderer = "mathml"
default_role, smartquotes = "literal", False
autodoc_typehints, autosummary_generate, numpydoc_show_class_members = "none", False, False
html_static_path, html_css_files = ["site.css"], ["site.css"]


def _contents(index: str) -> str:
    """The sidebar: a part for each heading of the index, with the pages that are listed under it."""
    trees = []
    for heading, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", body))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n")
    return "\n".join(trees)


def _public_names() -> str:
    """Every name of `hazardgrid.__all__`, in a summary and then in full."""
    members = {name: getattr(hg, name) for name in sorted(hg.__all__, key=str.lower)}
    classes = {name: member for name, member in members.items() if inspect.isclass(member)}
    errors = [name for name, member in classes.items() if issubclass(member, Exception)]
    models = [name for name, member in classes.items() if issubclass(member, hg.Model)]
    parts = {
        ("Functions", "autofunction"): [name for name in members if inspect.isfunction(members[name])],
        ("Models", "autoclass"): models,
        ("Markets and contracts", "autoclass"): [name for name in classes if name not in errors + models],
        ("Errors", "autoexception"): errors,
    }
    text = ""
    for (heading, directive), names in parts.items():
        summary = "".join(f"   {name}\n" for name in names)
        in_full = "".join(f".. {directive}:: {name}\n" for name in names)
        rst = f".. currentmodule:: hazardgrid\n\n.. autosummary::\n   :signatures: none\n\n{summary}\n{in_full}"
        text += f"\n## {heading}\n\n```{{eval-rst}}\n{rst}```\n"
    return text


def _complete(app: Any, page: str, source: list[str]) -> None:
    source[0] = re.sub(r'^```(\w+) title="(.*)"$', r"```{code-block} \1\n:caption: \2", source[0], flags=re.MULTILINE)
    if page == "index":
        source[0] += "\n" + _contents(source[0])
    if page == "reference/api":
        source[0] += _public_names()


def _write_formula(writer: Any, node: nodes.Element) -> None:
    writer.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
