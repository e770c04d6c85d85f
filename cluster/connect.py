"""A ready client, from whichever way of getting one the user chose."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from distributed import Client

from hazardgrid.cluster.errors import ClusterError
from hazardgrid.cluster.local import local_client

CONNECT_SECONDS = 10
WAIT_SECONDS = 120.0


@contextlib.contextmanager
def connect(
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    wait_seconds: float = WAIT_SECONDS,
) -> Iterator[Client]:
    """The user's own `client`, one of `scheduler`, or one of a new local cluster. It has at least one worker."""
    with contextlib.ExitStack() as stack:
        if client is None and scheduler is None:
            client = stack.enter_context(local_client(workers))
        elif client is None:
            try:
                client = stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ClusterError(f"{scheduler}: no Dask scheduler answers ({error})") from None
        try:
            client.wait_for_workers(1, timeout=wait_seconds)
        except TimeoutError:
            raise ClusterError(f"the Dask scheduler has had no worker for {wait_seconds:g} s") from None
        yield client
