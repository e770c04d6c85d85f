"""Where a store is: a folder, or `s3://bucket/prefix` on S3-compatible storage.

Credentials, region and endpoint come from the AWS_* environment variables, or the machine's role. They are
never part of a location, so they reach neither a store, a report, a log nor a task.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import re
from pathlib import Path
from typing import Any

from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import lock
from hazardgrid.storage.store.bucket import Bucket
from hazardgrid.storage.store.disk import Disk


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

    @property
    def route(self) -> str:
        """A hash of the service that this process would ask for the store, and of which credentials it has."""
        if self.folder:
            return ""
        where = [os.environ.get(f"AWS_{name}") for name in ("ENDPOINT_URL", "ENDPOINT", "REGION", "DEFAULT_REGION")]
        named = sorted(name for name in os.environ if name.startswith("AWS_"))
        return hashlib.sha256(repr([where, named]).encode()).hexdigest()

    def absolute(self) -> Location:
        return Location(str(self.folder.absolute())) if self.folder else self

    def backend(self, *, read_only: bool) -> Any:
        return Disk(self.folder, read_only=read_only) if self.folder else Bucket(self.text, read_only=read_only)

    def lock(self) -> contextlib.AbstractContextManager[lock.Check]:
        return lock.locked_folder(self.folder) if self.folder else lock.leased(Bucket(self.text).store, self.text)
