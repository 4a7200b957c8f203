import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from storage_agents.cli.main import main
from storage_env.tasks import TASKS

os.environ.setdefault("MPLBACKEND", "Agg")
# With a folder named, even a missing one, no test or child process can start a download.
if not os.environ.get("STORAGE_ENV_DATA"):
    os.environ["STORAGE_ENV_DATA"] = str(Path(__file__).parent / "no-data")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ["STORAGE_ENV_DATA"])
    if not (folder / "rts-gmlc").is_dir():
        pytest.skip("needs the real series: set STORAGE_ENV_DATA to the folder that holds them")
    return folder


@pytest.fixture(params=TASKS)
def task(request):
    """Each registered task's id."""
    if request.param.startswith(("Wind-", "WindTradeoff", "Caiso", "Home", "Market")):
        request.getfixturevalue("real_data")
    return f"Storage/{request.param}"


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(each) for each in arguments])
        return Result(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def cli(command):
    """The same, for a line that is split at its spaces."""
    return lambda line, *more: command(*line.split(), *more)
