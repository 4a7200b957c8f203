import os
from pathlib import Path

import pytest
from hypothesis import settings

from storage_env.tasks import TASKS

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("STORAGE_ENV_DATA")
    if not folder or not (Path(folder) / "rts-gmlc").is_dir():
        pytest.skip("needs the real series: set STORAGE_ENV_DATA to the folder that holds them")
    return Path(folder)


@pytest.fixture(params=TASKS)
def task(request):
    """Each registered task's id."""
    if request.param.startswith(("Wind", "Caiso")):
        request.getfixturevalue("real_data")
    return f"Storage/{request.param}"
