"""Release 0.1.0, taken from the repository's history, to run beside today's code."""

from __future__ import annotations

import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.harness import ROOT

COMMIT = "b028887"
LAYERS = ("pipeline", "cluster", "storage", "models")


def unpack(folder: Path) -> Path | None:
    """A folder to put on `PYTHONPATH`; None where there is no git or no history."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT, "api", *LAYERS], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    package = (folder / "api").rename(folder / "hazardgrid")
    for layer in LAYERS:
        (folder / layer).rename(package / layer)
    return folder
