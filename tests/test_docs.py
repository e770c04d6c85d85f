import re
import tomllib

import pytest
from support import ROOT

from docs._site import references
from hazardgrid._report.model_table import model_table
from hazardgrid.pipeline.study.file import load_study

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLLOWED = ("README.md", "tutorial.md")  # from start to end, by tests/api/test_install.py


def samples(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    pages = [page for page in PAGES if page.name not in FOLLOWED]
    return [pytest.param(code, id=page.name) for page in pages for code in pattern.findall(page.read_text("utf-8"))]


@pytest.mark.parametrize("code", samples("python"))
def test_python_samples_run_and_print_numbers(code, capsys):
    exec(code, {})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("text", samples("toml"))
def test_study_samples_are_valid(text, write):
    study, *_ = load_study(write("study.toml", text if "quotes" in text else f'quotes.path = "q.csv"\n{text}'))
    assert set(tomllib.loads(text)) <= study.model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        assert target or anchor
        target = target or page.name
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def test_the_table_of_models_is_what_they_declare():
    assert model_table() in "".join(page.read_text("utf-8") for page in PAGES)


def test_the_index_lists_every_page():
    listed = {
        ROOT / "docs" / target for target in re.findall(r"\]\((.*?)\)", (ROOT / "docs/index.md").read_text("utf-8"))
    }
    assert listed | {ROOT / "docs/index.md"} == set(PAGES[2:])


@pytest.mark.parametrize("page", references.PAGES, ids=lambda page: page.name)
def test_a_generated_reference_is_current(page):
    assert page.read_text("utf-8") == references.PAGES[page](), "run `make docs`"


def test_every_study_key_says_what_it_means():
    tables = references.study_tables().items()
    assert not [
        (path, key) for table, path in tables for key in table.model_fields if not references.meaning(table, key)
    ]


@pytest.mark.slow
def test_the_site_builds_with_formulas_and_no_broken_link(tmp_path):
    from sphinx.cmd.build import build_main

    assert build_main(["-q", "-W", "-c", str(ROOT / "docs/_site"), str(ROOT / "docs"), str(tmp_path)]) == 0
    assert "<math" in (tmp_path / "background/dynamics.html").read_text("utf-8")
    assert 'id="hazardgrid.marks"' in (tmp_path / "reference/api.html").read_text("utf-8")
