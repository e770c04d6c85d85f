import re
import tomllib

import pytest
from support import ROOT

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
