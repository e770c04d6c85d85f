"""The README and the tutorial, as written and away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import ROOT

BLOCK = re.compile(r'```(sh|python|toml)(?: title="(.*?)")?\n(.*?)```', re.DOTALL)


def call(folder, *line, environment=None):
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def follow(page, folder, programs, environment):
    """Save or run each block in turn, and return what was printed. The lines with `make` are for a checkout."""
    folder.mkdir()
    environment, printed = environment | {"PATH": f"{programs}{os.pathsep}{environment['PATH']}"}, ""
    for language, title, code in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if title:
            (folder / title).write_text(code)
        elif not code.startswith("make "):
            shell = ["sh", "-ec"] if language == "sh" else [programs / "python", "-c"]
            printed += call(folder, *shell, code, environment=environment)
    return printed


def follow_the_tutorial(folder, programs, environment):
    printed = follow("docs/tutorial.md", folder, programs, environment)
    assert re.search(r"Simulated 1 +[\d.]+ +[\d.]+ +[\d.]+\n", printed)
    assert "Add history or option quotes for Simulated 4" in (folder / "first.report.html").read_text()
    assert "price_bp" in (folder / "marks.csv").read_text()[:500]
    assert (folder / "desk.zarr/marks").is_dir()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_does_what_the_readme_and_the_tutorial_say(tmp_path, source):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    call(tmp_path, sys.executable, "-m", "venv", "venv")
    programs, target = tmp_path / "venv/bin", f"git+file://{ROOT}"
    if source == "wheel":
        call(tmp_path, "git", "clone", ROOT, "clone")
        call(tmp_path, programs / "pip", "wheel", "--no-deps", "./clone", environment=environment)
        shutil.rmtree(tmp_path / "clone")
        (target,) = tmp_path.glob("hazardgrid-*.whl")
    call(tmp_path, programs / "pip", "install", "-c", ROOT / "constraints.txt", target, environment=environment)
    follow("README.md", tmp_path / "readme", programs, environment)
    assert "Conclusions" in (tmp_path / "readme/out.report.html").read_text()
    follow_the_tutorial(tmp_path / "tutorial", programs, environment)


def test_the_tutorial_runs_as_written(tmp_path):
    follow_the_tutorial(tmp_path / "tutorial", Path(sysconfig.get_path("scripts")), dict(os.environ))
