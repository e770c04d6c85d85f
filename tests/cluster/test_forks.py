import subprocess
import sys

import pytest

_SCRIPT = """
import multiprocessing, os, sys
from hazardgrid.cluster import forks

def job(number):
    if number == 2 and multiprocessing.parent_process():
        os._exit(1)
    return number, "colorsys" in sys.modules

if __name__ == "__main__":
    with forks.preloading(["colorsys"]):
        for numbers in ([0, 1], [2]):
            with forks.forked_map(2) as fan_out:
                print(list(fan_out(job, numbers)))
    print(forks.is_preloading(), "PYTHONSAFEPATH" in os.environ)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere nothing is forked")
def test_forks_have_the_imports_and_the_work_of_a_dead_one_is_done_here(tmp_path):
    (script := tmp_path / "script.py").write_text(_SCRIPT)
    (folder := tmp_path / "user").mkdir()
    (folder / "colorsys.py").write_text("raise SystemExit('a file of the current folder was imported')")
    printed = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True, timeout=60)
    assert printed.stdout.splitlines() == ["[(0, True), (1, True)]", "[(2, False)]", "False False"], printed.stderr
