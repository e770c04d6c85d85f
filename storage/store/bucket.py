"""A store's objects on S3-compatible storage. A write that the service has answered is durable."""

from __future__ import annotations

import asyncio
import contextlib
import datetime
import itertools
import os
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import ObjectStore

from hazardgrid.storage.errors import StoreError, StoreUnavailableError
from hazardgrid.storage.store.arrays import Contents

RETRY_SECONDS = 60.0
"""How long a request is tried again. With its last try's 30 s, it ends before the lease that allowed it can lapse."""
_REQUESTS_AT_ONCE = 32


def _client(url: str) -> Any:
    try:
        from obstore.store import S3Store
    except ImportError:
        raise StoreError(f"{url}: needs obstore; install hazardgrid's `s3` extra") from None
    endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT") or ""
    if "@" in endpoint:
        raise StoreError("AWS_ENDPOINT_URL must not hold credentials; use AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    retries: Any = {
        "retry_timeout": datetime.timedelta(seconds=RETRY_SECONDS),
        "max_retries": 1000,  # so that the time is the limit
        "backoff": {
            "init_backoff": datetime.timedelta(seconds=0.2),
            "max_backoff": datetime.timedelta(seconds=5),
            "base": 3,
        },
    }
    return S3Store.from_url(url, client_options={"allow_http": endpoint.startswith("http://")}, retry_config=retries)


@contextlib.contextmanager
def plain_errors(url: str) -> Iterator[None]:
    """Turn object storage's errors, which run to many lines, into one."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("obstore"):
            raise
        kind = StoreUnavailableError if type(error).__name__ == "GenericError" else StoreError
        raise kind(f"{url}: cannot be reached: {str(error).splitlines()[0][:300]}") from None


def _each(request: Callable[..., Awaitable[Any]], arguments: Iterable[tuple[Any, ...]]) -> None:
    async def in_groups() -> None:
        remaining = iter(arguments)
        while group := list(itertools.islice(remaining, _REQUESTS_AT_ONCE)):
            outcomes = await asyncio.gather(*(request(*each) for each in group), return_exceptions=True)
            for error in (outcome for outcome in outcomes if isinstance(outcome, BaseException)):
                raise error

    sync(in_groups())


class Bucket(ObjectStore):  # type: ignore[type-arg]
    """zarr's own store, with errors of one line and the bulk changes of a `Disk`."""

    def __init__(self, url: str, *, read_only: bool = False) -> None:
        super().__init__(_client(url), read_only=read_only)
        self.url = url

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.url, read_only=read_only)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Buffer | None:
        with plain_errors(self.url):
            return await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        with plain_errors(self.url):
            return await super().exists(key)

    async def set(self, key: str, value: Buffer) -> None:
        with plain_errors(self.url):
            await super().set(key, value)

    async def delete(self, key: str) -> None:
        with plain_errors(self.url):
            await super().delete(key)

    async def delete_dir(self, prefix: str) -> None:
        with plain_errors(self.url):
            await super().delete_dir(prefix)

    async def list_prefix(self, prefix: str) -> AsyncGenerator[str, None]:
        with plain_errors(self.url):
            async for key in super().list_prefix(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncGenerator[str, None]:
        """Without the empty object by which a console marks the folder itself."""
        with plain_errors(self.url):
            listing = await self.store.list_with_delimiter_async(prefix)
        folder = prefix.strip("/")
        for path in (*listing["common_prefixes"], *(each["path"] for each in listing["objects"])):
            if path.strip("/") != folder:
                yield path.removeprefix(folder).strip("/")

    def write(self, contents: Contents) -> None:
        """Write these keys in any order, and delete those without content."""
        buffer = default_buffer_prototype().buffer.from_bytes
        _each(lambda key, data: self.delete(key) if data is None else self.set(key, buffer(data)), contents.items())

    def bulk(self) -> contextlib.AbstractContextManager[Requests]:
        return contextlib.nullcontext(Requests(self))


class Requests:
    """Bulk changes, as those of `disk.Links`."""

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket

    def put(self, pairs: Iterable[tuple[str, str]]) -> None:
        buffer = default_buffer_prototype().buffer.from_bytes
        _each(lambda file, key: self._bucket.set(key, buffer(Path(file).read_bytes())), pairs)

    def copy(self, pairs: Iterable[tuple[str, str]]) -> None:
        with plain_errors(self._bucket.url):
            _each(self._bucket.store.copy_async, pairs)

    def delete(self, keys: Iterable[str]) -> None:
        _each(self._bucket.delete, ((key,) for key in keys))

    def chunks(self, path: str, separator: str) -> list[str]:
        async def listed() -> list[str]:
            return [key async for key in self._bucket.list_prefix(f"{path}/")]

        return [key for key in sync(listed()) if key.startswith(f"{path}/c{separator}")]

    def clear(self, path: str, separator: str) -> None:
        self.delete(self.chunks(path, separator))
