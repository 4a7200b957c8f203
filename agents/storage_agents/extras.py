"""Optional dependencies, and the versions that a result came from."""

import platform
from importlib import metadata, util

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
