"""What has broken with a version of a dependency. `make test-versions` runs this on the oldest and the newest.

A deprecation that any module of the package meets fails the tests too, by `filterwarnings` in pyproject.toml.
"""

import pytest
from support import command


@pytest.mark.parametrize("arguments", [["verify"], ["run", "study.toml"], ["run", "--workers", "many"], ["nothing"]])
def test_a_wrong_command_line_gets_its_usage(arguments):
    done = command(*arguments)
    assert done.returncode == 2
    assert done.stderr.startswith("Usage: hazardgrid") and "Traceback" not in done.stderr
