"""A client, from whichever way of getting one the user chose."""

from __future__ import annotations

import contextlib
import shutil
import ssl
import warnings
from pathlib import Path

from distributed import Client, Security
from distributed.versions import VersionMismatchWarning

from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.cluster.local import local_client
from hazardgrid.cluster.settings import Connection, Tls

CONNECT_SECONDS = 10


def _security(tls: Tls, folder: Path) -> Security:
    ca, cert, key = (
        each and str((folder / Path(each).expanduser()).absolute()) for each in (tls.ca, tls.cert, tls.key)
    )
    files = {
        f"tls_{role}_{name}": file
        for role in ("client", "scheduler", "worker")
        for name, file in (("cert", cert), ("key", key))
    }
    try:
        security = Security(require_encryption=True, tls_ca_file=ca, **files)
        security.get_connection_args("client")
    except (OSError, ssl.SSLError) as error:
        raise ClusterError(f"cluster.tls: cannot load {', '.join(filter(None, (ca, cert, key)))}: {error}") from None
    return security


def _client(address: str, security: Security | None) -> Client:
    """A client that fails to connect is closed here: left to the garbage collector, it can deadlock the next one."""
    client = Client.__new__(Client)
    with contextlib.ExitStack() as failing, warnings.catch_warnings():
        warnings.simplefilter("ignore", VersionMismatchWarning)  # `Watch` refuses those that matter, in one line
        failing.callback(lambda: hasattr(client, "_loop_runner") and client.close())
        Client.__init__(client, address, timeout=CONNECT_SECONDS, security=security, set_as_default=False)
        failing.pop_all()
    return client


def connect(settings: Connection, folder: Path = Path()) -> contextlib.AbstractContextManager[Client]:
    """A client of a running scheduler, of SLURM jobs or of a new local cluster. Paths start from `folder`."""
    security = _security(settings.tls, folder) if settings.tls else None
    if settings.slurm:
        if not shutil.which("sbatch"):
            raise ClusterError("cluster.slurm: there is no sbatch on this machine's PATH")
        try:
            from hazardgrid.cluster.slurm import slurm_client
        except ImportError:
            raise ClusterError("cluster.slurm: needs dask-jobqueue; install hazardgrid's `slurm` extra") from None
        shared = str(folder / Path(settings.slurm.shared_folder).expanduser())
        return slurm_client(settings.slurm.model_copy(update={"shared_folder": shared}), security)
    if settings.scheduler is None:
        return local_client(settings.workers)
    try:
        return _client(settings.scheduler, security)
    except (TypeError, ValueError) as error:
        raise ClusterError(f"{settings.scheduler}: cannot be used ({error}); for tls:// give the TLS files") from None
    except OSError as error:
        cause = error.__cause__ or error
        raise ClusterUnavailableError(
            f"{settings.scheduler}: no Dask scheduler accepts this client ({cause})"
        ) from None
