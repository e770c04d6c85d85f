import pytest
from support import small_study

import hazardgrid as hg


@pytest.fixture(scope="session")
def sound(tmp_path_factory, client):
    """An undisturbed store of `small_study`."""
    store = tmp_path_factory.mktemp("sound") / "s.zarr"
    hg.run(small_study(), store, client)
    return store
