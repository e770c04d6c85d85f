"""Every public name says what it takes and what it gives, and has an example that runs."""

import doctest
import functools
import inspect
import re

import pytest

import hazardgrid as hg

PUBLIC = {name: getattr(hg, name) for name in hg.__all__}
ERRORS = [name for name, public in PUBLIC.items() if inspect.isclass(public) and issubclass(public, Exception)]
each_name = pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ERRORS])


def sections(name):
    """The numpydoc sections of the name's own docstring by heading, with the summary under ""."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(PUBLIC[name].__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def described(section):
    """The names at the left margin that have an indented description."""
    headings = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", section, re.MULTILINE)
    return sorted(name.strip(" *") for heading in headings for name in heading.split(","))


@each_name
def test_the_arguments_and_the_result_are_described(name):
    written = sections(name)
    assert written[""].strip()
    assert described(written.get("Parameters", "")) == sorted(inspect.signature(PUBLIC[name]).parameters)
    assert inspect.isclass(PUBLIC[name]) or described(written["Returns"])


@each_name
def test_the_example_runs_and_shows_its_result(name, request, tmp_path, monkeypatch):
    text = sections(name)["Examples"]
    if "hg.run(" in text:  # on the workers that the tests share, in place of a cluster of its own
        monkeypatch.setattr(hg, "run", functools.partial(hg.run, client=request.getfixturevalue("client")))
    monkeypatch.chdir(tmp_path)
    example, output = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    assert any(each.want for each in example.examples)
    assert not doctest.DocTestRunner(verbose=False).run(example, out=output.append).failed, "".join(output)


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_says_when_it_is_raised(name):
    assert sections(name)[""].strip()
