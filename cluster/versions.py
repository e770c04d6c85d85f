"""That the scheduler and the workers run the same code as this process.

Python's own version is compared first, by a message that holds no code: bytecode of another minor version can
crash the process that receives it. Even then, functions travel only by their names.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from distributed import Client

from hazardgrid.cluster.errors import ClusterError

Versions = Callable[[], Mapping[str, str]]
"""A function at the top of a module, which gives the versions that must be the same everywhere."""

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def ask(client: Client, question: str, **arguments: Any) -> Any:
    """One of the scheduler's own handlers. Neither the question nor the answer holds code."""
    return client.sync(getattr(client.scheduler, question), **arguments)


def require_same(who: str, mine: Mapping[str, str], theirs: Mapping[str, str]) -> None:
    gaps = [
        f"{name} {theirs.get(name, 'absent')} (here {version})"
        for name, version in mine.items()
        if theirs.get(name) != version
    ]
    if gaps:
        raise ClusterError(f"{who} has {', '.join(gaps)}; install the same versions everywhere")


def _require_python(who: str, answer: Mapping[str, Any]) -> None:
    """From the answer to Dask's own question about versions."""
    require_same(who, {"python": PYTHON}, {"python": ".".join(answer["host"]["python"].split(".")[:2])})


def check_scheduler(client: Client, versions: Versions) -> None:
    _require_python("the Dask scheduler", ask(client, "versions"))
    try:
        client.run_on_scheduler(versions)
    except (ImportError, AttributeError):
        raise ClusterError("the Dask scheduler cannot import hazardgrid; install it there too") from None


def check_workers(client: Client, addresses: Sequence[str], versions: Versions) -> set[str]:
    """The workers that have answered. One that has died meanwhile is left out."""
    ready = ask(client, "broadcast", msg={"op": "versions"}, workers=list(addresses), on_error="ignore")
    for address, answer in ready.items():
        _require_python(f"the worker {address}", answer)
    answers = client.run(versions, workers=list(ready), on_error="return") if ready else {}
    alive = {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}
    for address, answer in alive.items():
        if isinstance(answer, BaseException):
            raise ClusterError(
                f"the worker {address} cannot run this hazardgrid ({answer}); install the same versions everywhere"
            )
        require_same(f"the worker {address}", versions(), answer)
    return set(alive)
