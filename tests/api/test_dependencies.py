"""What has broken with a version of a dependency. `make test-versions` runs this on the oldest and the newest."""

import subprocess
import sys

import pytest
from support import command

EVERY_MODULE = """
import importlib, pkgutil, warnings
import hazardgrid
warnings.filterwarnings("error", module="hazardgrid")
for module in pkgutil.walk_packages(hazardgrid.__path__, "hazardgrid."):
    module.name.endswith("__main__") or importlib.import_module(module.name)
"""


@pytest.mark.parametrize("arguments", [["verify"], ["run", "study.toml"], ["run", "--workers", "many"], ["nothing"]])
def test_a_wrong_command_line_gets_its_usage(arguments):
    done = command(*arguments)
    assert done.returncode == 2
    assert done.stderr.startswith("Usage: hazardgrid") and "Traceback" not in done.stderr


def test_no_module_warns_on_import():
    done = subprocess.run([sys.executable, "-c", EVERY_MODULE], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
