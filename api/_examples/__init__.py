"""The bundled studies: a folder each, whose study file opens with a line that describes it."""

from __future__ import annotations

from pathlib import Path

from hazardgrid.storage.errors import FileError
from hazardgrid.storage.output import replacing

_FOLDER = Path(__file__).parent
_SIMULATED = {
    "backtest": ("simulated_quotes.csv", "backtest_quotes"),
    "marks": ("simulated_quotes.csv", "mark_quotes"),
    "regimes": ("simulated_quotes.csv", "regime_quotes"),
    "ssrd": ("simulated_caps.csv", "cap_quotes"),
}


def descriptions() -> dict[str, str]:
    return {
        study.parent.name: study.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for study in sorted(_FOLDER.glob("*/study.toml"))
    }


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, never over a file that differs, and return its study file."""
    if name not in descriptions():
        raise FileError(f"unknown example {name!r}; choose from {', '.join(descriptions())}")
    files = {folder / source.name: source.read_bytes() for source in (_FOLDER / name).iterdir() if source.is_file()}
    if name in _SIMULATED:
        from hazardgrid._examples import simulated  # loads the models, which listing the examples does not need

        file, maker = _SIMULATED[name]
        files[folder / file] = getattr(simulated, maker)()
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise FileError(f"{path}: exists and differs from the example; choose another folder")
    for path, content in files.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return folder / "study.toml"
