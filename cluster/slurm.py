"""Workers as SLURM jobs, through dask-jobqueue. This module needs the `slurm` extra."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dask_jobqueue import SLURMCluster
from distributed import Client, Security

from hazardgrid.cluster.errors import ClusterError
from hazardgrid.cluster.local import ANY_LOOPBACK_PORT
from hazardgrid.cluster.settings import Slurm

_ROLES = ("client", "scheduler", "worker")
_RESTART_SECONDS = 15  # a worker that crashed is back within this; one that retired is not


class _Cluster(SLURMCluster):  # type: ignore[misc]
    """Forgets a job once all its workers have retired, so that the adaptive loop submits another."""

    def _update_worker_status(self, op: str, msg: Any) -> None:
        if op == "remove" and msg in self.scheduler_info["workers"]:
            name = str(self.scheduler_info["workers"][msg]["name"])
            job = name if name in self.worker_spec else name.rpartition("-")[0]
            asyncio.get_running_loop().call_later(_RESTART_SECONDS, self._forget_if_empty, job)
        super()._update_worker_status(op, msg)

    async def _close(self) -> None:
        # Dask asserts that every job was closed, which one that SLURM refused never is.
        for job in [job for job in self._created if job.job_id is None]:
            self._created.discard(job)
        await super()._close()

    def _forget_if_empty(self, job: str) -> None:
        names = [str(worker.name) for worker in self.scheduler.workers.values()]
        if job in self.worker_spec and not any(job in (name, name.rpartition("-")[0]) for name in names):
            del self.worker_spec[job]
            self._futures.add(asyncio.ensure_future(self._correct_state()))


def _new_certificate(folder: Path) -> Security:
    """For this run only, as files that the jobs can read and other users cannot."""
    made, cert, key = Security.temporary(), folder / "cert.pem", folder / "key.pem"
    cert.write_text(str(made.tls_ca_file))
    key.touch(mode=0o600)
    key.write_text(str(made.tls_worker_key))
    files = {f"tls_{role}_{kind}": str(path) for role in _ROLES for kind, path in (("cert", cert), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _worker_host(settings: Slurm) -> list[str]:
    """Left alone, a worker listens on every interface. The job finds its node's address towards the scheduler."""
    if settings.interface or settings.host in ("0.0.0.0", "::"):
        return []
    probe = f"from distributed.utils import get_ip; print(get_ip({settings.host!r}))"
    return ["--host", f'"$({shlex.join([sys.executable, "-c", probe])})"']


def build_cluster(settings: Slurm, security: Security | None, secrets: str) -> Any:
    """A scheduler with no jobs yet. Dashboards stay on loopback; a new certificate goes in the folder `secrets`."""
    # Workers retire before the wall time, each at its own moment, and hand their tasks back.
    margin = min(settings.walltime_seconds // 4, 300)
    lifetime = ["--lifetime", f"{settings.walltime_seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"]
    listening = {"interface": settings.interface} if settings.interface else {"host": settings.host}
    logs = Path(settings.shared_folder).expanduser().absolute() / "hazardgrid-logs"
    return _Cluster(
        cores=settings.cores,
        processes=settings.cores,
        memory=settings.memory,
        walltime=settings.walltime,
        queue=settings.queue,
        account=settings.account,
        job_name="hazardgrid",
        interface=settings.interface,
        security=security or (_new_certificate(Path(secrets)) if settings.tls else None),
        protocol="tls://" if security or settings.tls else "tcp://",
        log_directory=str(logs),
        job_extra_directives=settings.directives,
        job_script_prologue=settings.prologue,
        worker_extra_args=[
            *lifetime,
            *_worker_host(settings),
            "--no-dashboard",
            "--dashboard-address",
            ANY_LOOPBACK_PORT,
        ],
        scheduler_options=listening | {"dashboard": False, "dashboard_address": ANY_LOOPBACK_PORT},
        silence_logs=logging.CRITICAL,
    )


@contextlib.contextmanager
def slurm_client(settings: Slurm, security: Security | None) -> Iterator[Client]:
    """Leaving cancels the jobs and removes the certificate."""
    with contextlib.ExitStack() as stack:
        try:
            folder = Path(settings.shared_folder).expanduser().absolute()
            secrets = stack.enter_context(tempfile.TemporaryDirectory(prefix=".hazardgrid-tls-", dir=folder))
            cluster = stack.enter_context(build_cluster(settings, security, secrets))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            # Unlike scale(), which submits in the background, this makes a job that SLURM refuses an error now.
            cluster.worker_spec.update(cluster.new_worker_spec())
            cluster.sync(cluster._correct_state)
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(f"cluster.slurm: {error.__cause__ or error}") from None
        least, most = (
            (settings.jobs, settings.jobs) if settings.jobs else (max(settings.min_jobs, 1), settings.max_jobs)
        )
        cluster.adapt(minimum_jobs=least, maximum_jobs=most, interval="2s", wait_count=15)
        yield client
