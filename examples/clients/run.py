"""Run each example in an environment of its own, and print a table of versions and scores.

    python examples/clients/run.py [NAME ...]

The libraries pin versions that exclude each other, so `requirements/NAME.txt` holds the pins that
add to or replace those of `constraints.txt`. Only the standard library is needed to start.
"""

import argparse
import os
import re
import subprocess
import sys
import time
import venv
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
LAST_LINE = re.compile(r"^(?P<task>\S+): score (?P<score>-?\d+\.\d+)", re.MULTILINE)


class Client(NamedTuple):
    script: str
    learner: str
    libraries: tuple[str, ...]


CLIENTS = {
    "torchrl": Client("torchrl_ppo.py", "PPO", ("torchrl",)),
    "rllib": Client("rllib_ppo.py", "PPO", ("ray",)),
    "tianshou": Client("tianshou_sac.py", "SAC", ("tianshou",)),
    "vector": Client("vector_ppo.py", "PPO", ("torch",)),
    "d3rlpy": Client("d3rlpy_offline.py", "TD3+BC, offline", ("d3rlpy", "minari")),
    "rejax": Client("rejax_ppo.py", "PPO", ("rejax", "jax")),
}


def read_pins(path: Path) -> dict[str, str]:
    """The version of each package, under its normalised name."""
    pins = re.findall(r"^([\w.-]+)\S*==(\S+)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[_.]", "-", name).lower(): version for name, version in pins}


def pins_of(name: str) -> dict[str, str]:
    return read_pins(ROOT / "constraints.txt") | read_pins(HERE / "requirements" / f"{name}.txt")


def environment(name: str) -> Path:
    """The client's Python. Once all is installed, pip finds nothing to do."""
    folder = ROOT / ".venv" / "clients" / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    constraints = folder / "constraints.txt"
    if not constraints.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    constraints.write_text("".join(f"{pin}=={version}\n" for pin, version in pins_of(name).items()))
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", ROOT]
    requirements = HERE / "requirements" / f"{name}.txt"
    subprocess.run([*install, "-c", constraints, "-r", requirements], check=True)
    return python


def run(name: str) -> list[str]:
    """The task, score and processor seconds of one example."""
    command = [environment(name), HERE / CLIENTS[name].script]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = seconds()
    done = subprocess.run(command, env=one_thread, stdout=subprocess.PIPE, text=True, check=True)
    found = LAST_LINE.search(done.stdout)
    if found is None:
        raise subprocess.SubprocessError(f"It printed no score, only {done.stdout[-500:]!r}.")
    return [f"`{found['task']}`", found["score"], f"{seconds() - start:.0f}"]


def seconds() -> float:
    """Processor time of the finished examples; on Windows, which keeps none, the clock."""
    times = os.times()
    return time.monotonic() if os.name == "nt" else times.children_user + times.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description="Train and score with other RL libraries.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CLIENTS)}")
    names = parser.parse_args().names or list(CLIENTS)
    for name in names:
        if name not in CLIENTS:
            parser.exit(2, f"There is no client {name!r}; choose from {', '.join(CLIENTS)}.\n")

    rows, status = [], 0
    for name in names:
        print(f"Installing and running {name}", file=sys.stderr, flush=True)
        client, pins = CLIENTS[name], pins_of(name)
        try:
            outcome = run(name)
        except subprocess.SubprocessError as error:
            print(f"{name} failed. {error}", file=sys.stderr)
            outcome, status = ["", "failed", ""], 1
        versions = ", ".join(f"{library} {pins[library]}" for library in client.libraries)
        rows.append([f"`{client.script}`", versions, pins["gymnasium"], client.learner, *outcome])

    print("| Example | Library | Gymnasium | Learner | Task | Score | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    return status


if __name__ == "__main__":
    sys.exit(main())
