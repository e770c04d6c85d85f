"""Workers as SLURM jobs, whose script dask-jobqueue writes. This module needs the `slurm` extra."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dask
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Scheduler, Security, SpecCluster

from hazardgrid.cluster.errors import ClusterError
from hazardgrid.cluster.jobs import Jobs
from hazardgrid.cluster.local import ANY_LOOPBACK_PORT
from hazardgrid.cluster.settings import Slurm

_ROLES = ("client", "scheduler", "worker")
_COMMAND_SECONDS = 120


def _new_certificate(folder: Path) -> Security:
    """For this run only, as files that the jobs can read and other users cannot."""
    made, cert, key = Security.temporary(), folder / "cert.pem", folder / "key.pem"
    cert.write_text(str(made.tls_ca_file))
    key.touch(mode=0o600)
    key.write_text(str(made.tls_worker_key))
    files = {f"tls_{role}_{kind}": str(path) for role in _ROLES for kind, path in (("cert", cert), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _worker_arguments(settings: Slurm, security: Security | None) -> list[str]:
    """Quoted for the shell, since dask-jobqueue joins them as they are."""
    # Workers retire before the wall time, each at its own moment, and hand their tasks back.
    margin = min(settings.walltime_seconds // 4, 300)
    tls = security.get_tls_config_for_role("worker") if security else {}
    options = {
        "--lifetime": f"{settings.walltime_seconds - margin}s",
        "--lifetime-stagger": f"{margin // 4}s",
        "--dashboard-address": ANY_LOOPBACK_PORT,
        "--protocol": "tls://" if security else "tcp://",
        "--interface": settings.interface,
        "--tls-ca-file": tls.get("ca_file"),
        "--tls-cert": tls.get("cert"),
        "--tls-key": tls.get("key"),
    }
    arguments = ["--no-dashboard", *(shlex.join([name, value]) for name, value in options.items() if value)]
    if settings.interface or settings.host in ("0.0.0.0", "::"):
        return arguments
    # Left alone, a worker listens on every interface. The job finds its node's address towards the scheduler.
    probe = f"from distributed.utils import get_ip; print(get_ip({settings.host!r}))"
    return [*arguments, f'--host "$({shlex.join([sys.executable, "-c", probe])})"']


async def _call(*line: str) -> str:
    try:
        done = await asyncio.to_thread(
            subprocess.run, line, capture_output=True, text=True, errors="replace", timeout=_COMMAND_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"{line[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    if done.returncode:
        raise RuntimeError(done.stderr.strip() or f"{line[0]} ended with status {done.returncode}")
    return str(done.stdout)


class SlurmQueue:
    """The `jobs.Queue` of SLURM, for workers that join the scheduler at `address`."""

    def __init__(self, settings: Slurm, address: str, security: Security | None) -> None:
        self._settings, self._address, self._security = settings, address, security
        self._logs = Path(settings.shared_folder).expanduser().absolute() / "hazardgrid-logs"
        self._logs.mkdir(exist_ok=True)

    def script(self, name: str) -> str:
        settings, logs = self._settings, str(self._logs).replace("%", "%%")
        streams = [f"-{kind[0]} {shlex.quote(f'{logs}/hazardgrid-%j.{kind}')}" for kind in ("err", "out")]
        job = SLURMJob(
            shlex.quote(self._address),
            name=name,
            cores=settings.cores,
            processes=settings.cores,
            memory=settings.job_memory,
            walltime=settings.walltime,
            queue=settings.queue,
            account=settings.account,
            job_name="hazardgrid",
            python=dask.config.get("jobqueue.slurm.python", None) or shlex.quote(sys.executable),
            job_extra_directives=[*streams, *settings.directives],
            job_script_prologue=settings.prologue,
            worker_extra_args=_worker_arguments(settings, self._security),
        )
        return str(job.job_script())

    async def submit(self, name: str) -> str:
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(self.script(name))
            file.flush()
            answer = await _call("sbatch", file.name)
        if not (job_id := re.search(r"^(?:Submitted batch job )?(\d+)\b", answer, re.MULTILINE)):
            raise RuntimeError(f"sbatch named no job: {answer.strip()}")
        return job_id[1]

    async def alive(self, ids: list[str]) -> set[str]:
        try:
            return set((await _call("squeue", "--noheader", "--format=%i", f"--jobs={','.join(ids)}")).split())
        except RuntimeError as error:
            if "Invalid job id" in str(error):  # its answer for one job that it has forgotten
                return set()
            raise

    async def cancel(self, ids: list[str]) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # workers that find no scheduler end by themselves
            await _call("scancel", *ids)

    def last_words(self, job_id: str) -> str:
        log = self._logs / f"hazardgrid-{job_id}.err"
        try:
            lines = log.read_text(errors="replace").strip().splitlines()
        except OSError:
            return f"job {job_id} left no log in {self._logs}, so the nodes may not see it (shared_folder)"
        errors = [line for line in lines if "error" in line.lower()]
        return f"{log} says: {(errors or lines or ['nothing'])[-1][:300]}"


@contextlib.contextmanager
def slurm_client(settings: Slurm, security: Security | None) -> Iterator[Client]:
    """Leaving cancels the jobs and removes the certificate. Dashboards stay on loopback."""
    with contextlib.ExitStack() as stack:
        try:
            if security is None and settings.tls:
                folder = Path(settings.shared_folder).expanduser().absolute()
                secrets = stack.enter_context(tempfile.TemporaryDirectory(prefix=".hazardgrid-tls-", dir=folder))
                security = _new_certificate(Path(secrets))
            options = {"interface": settings.interface} if settings.interface else {"host": settings.host}
            fixed = {"port": 0, "dashboard": False, "dashboard_address": ANY_LOOPBACK_PORT}
            encryption = {"security": security, "protocol": "tls://" if security else "tcp://"}
            scheduler = {"cls": Scheduler, "options": options | fixed | encryption}
            cluster = stack.enter_context(
                SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
            )
            client = stack.enter_context(Client(cluster, set_as_default=False))
            address = cluster.scheduler.contact_address or cluster.scheduler.address
            jobs = Jobs(cluster.scheduler, SlurmQueue(settings, address, security), settings)
            stack.callback(cluster.sync, jobs.stop)
            cluster.sync(jobs.start)
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(f"cluster.slurm: {error.__cause__ or error}") from None
        yield client
