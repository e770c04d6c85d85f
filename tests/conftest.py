import pytest
from hypothesis import settings
from support import simulated_archive

import hazardgrid as hg
from hazardgrid.cluster.local import local_client

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback."""
    with local_client(2) as running:
        yield running


@pytest.fixture(scope="session")
def batch(tmp_path_factory, client):
    """A folder with a small study of many blocks, and `clean.zarr` from an undisturbed run of it."""
    folder = tmp_path_factory.mktemp("batch")
    simulated_archive(names=2, dates=48).to_csv(folder / "q.csv", index=False)
    (folder / "study.toml").write_text(
        'models = ["cir"]\nquotes.path = "q.csv"\nswaptions = {expiries = [1], moneyness = [1, 1.2]}\n'
        "cluster = {block_dates = 8, block_entities = 1}"
    )
    hg.run(folder / "study.toml", folder / "clean.zarr", client)
    return folder


@pytest.fixture
def caplog(caplog):
    """While the shared cluster runs, it silences pytest's handler along with its own."""
    caplog.set_level("WARNING")
    return caplog


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def bucket(monkeypatch):
    from mock_s3 import serve_bucket  # moto is slow to import

    yield from serve_bucket(monkeypatch)
