"""Where a store is: a folder, or `s3://bucket/prefix` on S3-compatible storage.

Credentials, region and endpoint come from the AWS_* environment variables, or the machine's role. They are
never part of a location, so they reach neither a store, a report, a log nor a task.
"""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore, ObjectStore

from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import lock


@dataclasses.dataclass(frozen=True)
class Location:
    text: str

    @classmethod
    def of(cls, given: str | os.PathLike[str] | Location) -> Location:
        text = given.text if isinstance(given, Location) else os.fspath(given)
        if not re.match(r"\w{2,}://", text):
            return cls(str(Path(text).expanduser()))
        if not re.fullmatch(r"s3://[\w.-]+/[^@?#]+", text):
            # The text is not repeated: what makes it wrong may be a secret.
            raise StoreError(
                "a store is a folder or s3://bucket/prefix; credentials go in the AWS_* environment variables"
            )
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.text

    @property
    def folder(self) -> Path | None:
        return None if self.text.startswith("s3://") else Path(self.text)

    @property
    def name(self) -> str:
        return self.folder.resolve().name if self.folder else self.text.rpartition("/")[2]

    @property
    def report(self) -> Path:
        """Beside a folder; for object storage, in the working directory."""
        return (self.folder.resolve() if self.folder else Path(self.name)).with_suffix(".report.html")

    def absolute(self) -> Location:
        return Location(str(self.folder.absolute())) if self.folder else self

    def backend(self, *, read_only: bool) -> Any:
        return (
            LocalStore(self.folder, read_only=read_only)
            if self.folder
            else ObjectStore(self._objects(), read_only=read_only)
        )

    def lock(self) -> contextlib.AbstractContextManager[lock.Check]:
        return lock.locked_folder(self.folder) if self.folder else lock.leased(self._objects(), self.text)

    @contextlib.contextmanager
    def reachable(self) -> Iterator[None]:
        """Turn object storage's errors, which run to many lines, into one."""
        try:
            yield
        except Exception as error:
            if not type(error).__module__.startswith("obstore"):
                raise
            raise StoreError(f"{self}: cannot be reached: {str(error).splitlines()[0][:300]}") from None

    def _objects(self) -> Any:
        try:
            from obstore.store import S3Store
        except ImportError:
            raise StoreError(f"{self}: needs obstore; install hazardgrid's `s3` extra") from None
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT") or ""
        if "@" in endpoint:
            raise StoreError(
                "AWS_ENDPOINT_URL must not hold credentials; use AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        retries: Any = {"max_retries": 6, "retry_timeout": datetime.timedelta(seconds=45)}
        return S3Store.from_url(
            self.text, client_options={"allow_http": endpoint.startswith("http://")}, retry_config=retries
        )
