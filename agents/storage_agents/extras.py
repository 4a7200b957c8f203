"""Optional dependencies, and the versions and hardware that a result came from."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path

_RECORDED = ("storage-env", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def require(module: str, extra: str, purpose: str) -> None:
    if util.find_spec(module) is None:
        raise ValueError(
            f'{purpose} needs {module}; in a clone of storage-env, run pip install ".[{extra}]".'
        )


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _RECORDED:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found


def hardware() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError):  # Linux names the processor only here
        match = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
        name = match[1] if match else name
    return f"{name}, {os.cpu_count()} cores, {platform.system()}"
