import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.needs import need

os.environ["NO_GCE_CHECK"] = "True"

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real graphs with known counts."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FLEET_BEAM_DATA", beside))
    need(folder.is_dir(), f"no real graphs in {folder}; set FLEET_BEAM_DATA to their folder")
    return folder
