"""Where the work runs: the part of a study's `[cluster]` table that gets a client."""

from __future__ import annotations

import re
from typing import Annotated, Self

from dask.utils import parse_bytes
from pydantic import BaseModel, ConfigDict, Field, model_validator

WORKER_BYTES = 500_000_000
"""A worker needs 260 to 380 MiB, by the study, and Dask pauses one that uses 80% of its share."""
_HOPELESS_BYTES = 340_000_000

_Count = Annotated[int, Field(ge=1, strict=True)]
_Line = Annotated[str, Field(pattern=r"^[^\n\r]*$")]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Tls(_Table):
    """PEM files. Without `key`, the certificate's file holds it too."""

    ca: str
    """The certificate of the authority."""
    cert: str
    """This client's certificate."""
    key: str | None = None
    """Its private key."""


class Slurm(_Table):
    """Each job runs one single-threaded worker for each of its `cores`."""

    cores: _Count = 1
    """Of each job."""
    memory: _Line | None = None
    """Of a whole job; by default 1 GB a core, and at least 2 GB."""
    walltime: str = "01:00:00"
    """Of each job, as [days-]hours:minutes:seconds."""
    queue: _Line | None = None
    """The partition."""
    account: _Line | None = None
    """The account to charge."""
    jobs: _Count | None = None
    """A fixed number of jobs."""
    min_jobs: Annotated[int, Field(ge=0, strict=True)] = 0
    """The fewest jobs of an adaptive cluster."""
    max_jobs: _Count | None = None
    """The most jobs of an adaptive cluster, in place of `jobs`."""
    interface: _Line | None = None
    """The network interface on which the scheduler listens, such as "ib0"."""
    host: _Line | None = None
    """Its address, in place of `interface`."""
    tls: bool = True
    """Encrypt, with a certificate made for the run unless `[cluster.tls]` gives one."""
    shared_folder: str = "."
    """A folder that the nodes see, for that certificate and the jobs' logs."""
    directives: list[_Line] = []
    """Further options of `sbatch`."""
    prologue: list[str] = []
    """Shell lines to run before the workers start."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.jobs is None) == (self.max_jobs is None) or self.min_jobs > (self.max_jobs or 0):
            raise ValueError("give jobs for a fixed size, or max_jobs (and a min_jobs up to it) for an adaptive one")
        if (self.interface is None) == (self.host is None):
            raise ValueError(
                "give the interface (such as ib0) or the host address on which the nodes reach the scheduler"
            )
        if self.walltime_seconds < 60:
            raise ValueError(
                f"walltime must be [days-]hours:minutes:seconds and a minute or more, not {self.walltime!r}"
            )
        if parse_bytes(self.job_memory) < self.cores * _HOPELESS_BYTES:
            raise ValueError(
                f"memory is for a whole job, and {self.memory} is too little for {self.cores} workers; "
                f"give {self.cores * WORKER_BYTES / 1e9:g}GB or more"
            )
        return self

    @property
    def job_memory(self) -> str:
        return self.memory or f"{max(self.cores, 2)}GB"

    @property
    def walltime_seconds(self) -> int:
        parts = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", self.walltime)
        return (
            sum(int(each or 0) * unit for each, unit in zip(parts.groups(), (86400, 3600, 60, 1), strict=True))
            if parts
            else 0
        )


class Connection(_Table):
    workers: _Count | None = None
    """Worker processes on this machine; by default one a core."""
    scheduler: str | None = None
    """The address of a running Dask scheduler."""
    slurm: Slurm | None = None
    """Workers as SLURM jobs."""
    tls: Tls | None = None
    """Certificates, for a scheduler at `tls://` or for SLURM."""
    wait_seconds: Annotated[float, Field(gt=0, strict=True)] | None = None
    """How long to go without a worker: 120 by default, and 3,600 for SLURM."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.workers, self.scheduler, self.slurm)) > 1:
            raise ValueError("give one of workers (a local cluster), scheduler and slurm")
        if self.tls and not (self.slurm or (self.scheduler or "").startswith("tls://")):
            raise ValueError("tls is for slurm, or for a scheduler address that begins with tls://")
        return self

    @property
    def patience(self) -> float:
        """How long to go without any worker; a batch queue gets longer."""
        return self.wait_seconds or (3600.0 if self.slurm else 120.0)
