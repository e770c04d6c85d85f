"""The package as users get it, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_example(tmp_path, source):
    def call(*line):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return subprocess.run(line, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True).stdout

    call(sys.executable, "-m", "venv", "venv")
    pip, hazardgrid = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/hazardgrid"
    target = f"git+file://{ROOT}"
    if source == "wheel":
        call("git", "clone", ROOT, "clone")
        call(pip, "wheel", "--no-deps", "./clone")
        shutil.rmtree(tmp_path / "clone")
        (target,) = tmp_path.glob("hazardgrid-*.whl")
    call(pip, "install", "-c", ROOT / "constraints.txt", target)
    call(hazardgrid, "example", "roti", "roti")
    assert "RBS, 2013-03-19" in call(hazardgrid, "run", "roti/study.toml", "--store", "roti.zarr")
    assert "Conclusions" in (tmp_path / "roti.report.html").read_text()
