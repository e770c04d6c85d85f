"""The nightly job script, with a mock of SLURM's commands and of the present moment."""

import os
import shutil
import subprocess

import pytest
from support import ROOT

COMMANDS = {
    "date": f'''case "$*" in *-d*) exec {shutil.which("date")} "${{@/tomorrow/${{NOW% *}} tomorrow}}";; esac
exec {shutil.which("date")} -d "$NOW" "$@"''',
    "sbatch": '[[ -e down ]] && exit 1; echo "$@" >>submitted',
    "squeue": """[[ $* == *%l* ]] && echo 3:00:00 || grep -oPs -- '--comment=\\K\\S+' submitted || true""",
    "hazardgrid": 'echo "$@" >>ran',
    "sleep": "true",
}


@pytest.fixture
def night(tmp_path, write):
    for name, code in COMMANDS.items():
        write(f"bin/{name}", f"#!/usr/bin/env bash\n{code}\n").chmod(0o755)

    def run(now, clock="02:00", **environment):
        """The jobs that have been queued so far. Tonight's run must take place in any case."""
        (tmp_path / "ran").unlink(missing_ok=True)
        environment |= {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "NOW": now, "TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}
        line = ["bash", ROOT / "cluster/nightly.sbatch", "my study.toml", "s.zarr", clock]
        subprocess.run(line, cwd=tmp_path, env=environment, check=True, capture_output=True)
        assert (tmp_path / "ran").read_text() == "run my study.toml --store s.zarr\n"
        return (tmp_path / "submitted").read_text().splitlines() if (tmp_path / "submitted").exists() else []

    return run


@pytest.mark.parametrize(
    ("now", "clock", "its_night", "expected"),
    [
        ("2027-03-27 02:00", "02:00", "2027-03-27", "2027-03-28T03:00:00"),  # the clocks go forward
        ("2027-03-28 03:00", "02:00", "2027-03-28", "2027-03-29T02:00:00"),
        ("2027-10-30 02:30", "02:30", "2027-10-30", "2027-10-31T02:30:00"),  # and back
        ("2027-06-02 00:10", "23:30", "2027-06-01", "2027-06-02T23:30:00"),  # it has waited past midnight
        ("2027-06-05 09:00", "02:00", "2027-06-01", "2027-06-06T02:00:00"),  # or for days
        ("2027-12-31 01:00", "02:00", "", "2028-01-01T02:00:00"),  # the first, by hand
    ],
)
def test_the_next_night(night, now, clock, its_night, expected):
    (queued,) = night(now, clock, HAZARDGRID_NIGHT=its_night)
    assert f"--begin={expected} " in queued


def test_the_next_job_keeps_this_ones_options(night):
    job = {"PARTITION": "night", "ACCOUNT": "credit", "QOS": "high", "NAME": "emea"}
    (queued,) = night("2027-06-01 02:00", **{f"SLURM_JOB_{key}": value for key, value in job.items()})
    for option in ("partition=night", "account=credit", "qos=high", "job-name=emea", "time=3:00:00"):
        assert f"--{option} " in queued


def test_a_requeued_job_queues_the_next_night_only_if_its_first_try_did_not(night):
    assert len(night("2027-06-01 02:00", SLURM_RESTART_COUNT="1")) == 1
    assert len(night("2027-06-01 02:30", SLURM_RESTART_COUNT="2")) == 1


def test_tonight_runs_even_if_the_next_night_is_refused(night, write):
    write("down", "")
    assert night("2027-06-01 02:00") == []
