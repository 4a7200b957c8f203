"""The portable policy file: an `.npz` of plain arrays. `docs/formats.md` lists them."""

from dataclasses import dataclass, replace
from typing import Any

from storage_agents.portable.archive import Arrays, read_archive, unreadable, write_archive
from storage_agents.portable.faithful import faithful_network, normalizer_of
from storage_agents.portable.network import Network, from_model
from storage_agents.value.policy import ValuePolicy
from storage_baselines.scoring.fit import interface
from storage_baselines.scoring.models import NormalizedModel
from storage_env import checks
from storage_env.files import PathLike, check_format
from storage_env.problem import Problem, problem_of
from storage_env.rollout import Table

FORMAT, VERSION = "storage-env policy", 3
TRAIN_COMMAND = "storage-env train"
Function = Network | Table | ValuePolicy


@dataclass(frozen=True, eq=False)
class Policy:
    """A portable agent, which runs without torch.

    Attributes:
        function: The network, table or value function that chooses its actions.
        task, overrides: The task id and the arguments that it was trained on.
        trained_for: That task's constants, and the form of its observations and actions.
        trained_by: `"storage-env train"` if `train` made it, and else empty.
    """

    function: Function
    task: str
    overrides: dict[str, Any]
    trained_for: dict[str, Any]
    trained_by: str = ""

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """Return `(action, None)` for an `observation` or a batch, as Stable-Baselines3 does."""
        return self.function.predict(observation)


def as_policy(function: Function, problem: Problem) -> Policy:
    trained_for = interface(problem) | {"observation_size": problem.observation_size}
    policy = Policy(function, problem.task, problem.saved_overrides(), trained_for)
    _check_spaces(policy)
    return policy


def save_policy(agent: Any, path: PathLike, env: Any = None) -> None:
    """Write a portable policy file, which acts in the plain task as the agent does in its own.

    Args:
        agent: A Stable-Baselines3 model, a `Table` or a `Policy`.
        path: The `.npz` file to write.
        env: The environment or task id that it was trained on; a model's own by default. The file
            takes in a `VecNormalize`. Other wrappers of observations or actions are refused.
    """
    policy = agent if isinstance(agent, Policy) else _policy_of(agent, env)
    header: dict[str, Any] = {
        "format": FORMAT,
        "format_version": _least_version(policy),
        "task": policy.task,
        "overrides": policy.overrides,
        "trained_for": policy.trained_for,
    }
    if policy.trained_by:
        header["trained_by"] = policy.trained_by
    function = policy.function
    if isinstance(function, Table):
        arrays = {name: array for name, array in vars(function).items() if array is not None}
        write_archive(path, header | {"kind": "table"}, arrays)
    elif isinstance(function, ValuePolicy):
        write_archive(path, header | {"kind": "value"}, function.arrays())
    else:
        header |= {"kind": "network", "activations": [each.activation for each in function.layers]}
        write_archive(path, header, function.arrays())


def _policy_of(agent: Any, env: Any) -> Policy:
    if isinstance(agent, NormalizedModel):  # a .zip, loaded with its statistics
        agent = from_model(agent.model, agent.normalizer)
    is_model = hasattr(agent, "policy") and hasattr(agent, "get_vec_normalize_env")
    if not (is_model or isinstance(agent, Function)):
        raise ValueError(
            f"A policy file holds a Stable-Baselines3 model or a Table, not {agent!r}."
        )
    if env is None:
        env = getattr(agent, "env", None)
    if env is None and hasattr(agent, "trained_for"):  # the model.zip of a training folder
        env = problem_of(agent.task, **agent.overrides)
    if env is None:
        raise ValueError("save_policy needs env, the environment or task that the agent is for.")
    problem = problem_of(env)
    if is_model:
        policy = as_policy(faithful_network(agent, env, problem), problem)
        return replace(policy, trained_by=TRAIN_COMMAND if hasattr(agent, "trained_for") else "")
    if normalizer_of(env) is not None:
        raise ValueError("A policy file holds a VecNormalize only with a Stable-Baselines3 model.")
    return as_policy(agent, problem)


def _least_version(policy: Policy) -> int:
    """The oldest that will do, so that an autograder built earlier still reads the file."""
    function, wanted = policy.function, policy.trained_for
    if isinstance(function, Table) and function.last_edges is not None:
        return 3
    if isinstance(function, ValuePolicy) and _is_beyond_version_2(function):
        return 3
    newer = isinstance(function, ValuePolicy) or getattr(function, "stretch", None)
    return 2 if newer or _observation_size(wanted) != _plain_size(wanted) else 1


def _is_beyond_version_2(policy: ValuePolicy) -> bool:
    """Whether it sets a field that a reader of version 2 would pass over without a word."""
    parts: Any = (policy.rules.system, "ramp_limit"), (policy.rules.encoding, "period")
    return any(
        getattr(part, name) != part._field_defaults[name]
        for part, last_known in parts
        for name in part._fields[part._fields.index(last_known) + 1 :]
    )


def load_policy(path: PathLike) -> Policy:
    """Return the `Policy` in the `.npz` file at `path`. Nothing in it is unpickled or run."""
    header, arrays = read_archive(path, "policy file")
    check_format(header, FORMAT, VERSION, path)
    try:
        policy = Policy(
            _function(header, arrays),
            str(header["task"]),
            dict(header["overrides"]),
            dict(header["trained_for"]),
            str(header.get("trained_by", "")),
        )
        _check_spaces(policy)
    except (KeyError, TypeError, ValueError) as error:
        raise unreadable(path, "policy file", error) from error
    return policy


def _function(header: dict[str, Any], arrays: Arrays) -> Function:
    kind = checks.choice("kind", header["kind"], ("network", "table", "value"))
    if kind == "table":
        edges = arrays["storage_edges"], arrays["net_edges"]
        return Table(*edges, arrays["actions"], arrays.get("last_edges"))
    if kind == "value":
        return ValuePolicy.from_arrays(arrays)
    return Network.from_arrays(arrays, header["activations"])


def _plain_size(wanted: dict[str, Any]) -> int:
    """Of an observation without a price, observed columns or a ramp limit."""
    return 2 + 2 * wanted["time_of_day"] + wanted["history"]


def _observation_size(wanted: dict[str, Any]) -> int:
    return wanted.get("observation_size", _plain_size(wanted))


def _check_spaces(policy: Policy) -> None:
    wanted, function = policy.trained_for, policy.function
    checks.choice("action", wanted["action"], ("power", "target", "generation"))
    checks.number("scale", wanted["scale"], 0, above=True)
    size, levels = _observation_size(wanted), wanted["levels"] or 0
    if isinstance(function, Table):
        fits = (function.actions.dtype.kind != "f") == bool(levels)
        fits &= len(function.actions) == 1 or wanted["time_of_day"]
    else:
        fits = (function.observation_size, function.action_levels) == (size, levels)
    if not fits:
        raise ValueError(f"The policy was made for other spaces than those of {policy.task}.")
