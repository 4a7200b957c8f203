"""One run of the benchmark, which gives the same record wherever it is executed."""

import hashlib
import inspect
import json
import pickle
import random
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from threadpoolctl import threadpool_limits

from storage_agents.benchmark.yardsticks import yardstick_agent
from storage_agents.extras import hardware, versions
from storage_agents.loading import load_function
from storage_agents.portable.file import Policy
from storage_agents.training.learner import Learner, curve_point
from storage_baselines import evaluate
from storage_baselines.scoring.plot import agent_map
from storage_env import __version__
from storage_env.problem import Problem, resolve
from storage_env.tasks import NAMESPACE

MAP_SIZE = 32
Outcome = tuple[dict[str, Any], Policy | None]


@dataclass(frozen=True)
class Job:
    task: str
    agent: str
    seed: int | None  # None for a yardstick, which does not learn
    overrides: dict[str, Any]
    settings: dict[str, Any]
    source: bytes | None = None  # a user's file travels with the job, for a cluster's sake

    @property
    def name(self) -> str:
        """A file name, whatever the agent is called."""
        agent = self.agent
        if self.source is not None:
            agent = "own-" + hashlib.sha256(agent.encode()).hexdigest()[:12]
        return f"{self.task}_{agent}" + ("" if self.seed is None else f"_{self.seed}")

    def identity(self) -> dict[str, Any]:
        """What the record says of its run. Two seeds can be compared if `setup` is the same."""
        setup = self.settings | {"storage-env": __version__}
        if self.source is not None:
            setup["file contents"] = hashlib.sha256(self.source).hexdigest()
        identity = {"task": self.task, "agent": self.agent, "seed": self.seed, "setup": setup}
        return dict(json.loads(json.dumps(identity)))

    def failure(self, reason: str) -> Outcome:
        return self.identity() | {"error": reason}, None


def execute(job: Job) -> Outcome:
    """Run a job. A user's code gets a fresh process, so that its crash costs that run alone."""
    if job.source is None:
        return _attempt(job)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "job")
        file.write_bytes(pickle.dumps(job))
        command = [
            sys.executable,
            "-P",
            "-c",
            f"import {__name__} as jobs; jobs.serve()",
            str(file),
        ]
        status = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=2, check=False).returncode
        outcome = pickle.loads(file.read_bytes())
    if isinstance(outcome, Job):
        return job.failure(f"The run's process ended with status {status} before it finished.")
    return outcome


def serve() -> None:
    """In the fresh process, replace the job in the file by its outcome."""
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps(_attempt(pickle.loads(file.read_bytes()))))


def _attempt(job: Job) -> Outcome:
    try:
        # One thread makes the arithmetic, and so the result, the same under any scheduler.
        with threadpool_limits(1), redirect_stdout(sys.stderr):
            return _run(job)
    except (Exception, SystemExit) as error:
        return job.failure(f"{type(error).__name__}: {error}")


class _Learned(NamedTuple):
    agent: Any
    task: Any  # a problem, or the environment under the user's wrappers
    steps: int
    seconds: float
    curve: list[dict[str, Any]]


def _run(job: Job) -> Outcome:
    agent, task, steps, seconds, curve = _learn(job, resolve(job.task, job.overrides))
    result = evaluate(agent, task, progress=False)
    powers = agent_map(agent, task, MAP_SIZE).round(4)
    end = {"steps": steps, "cost": result.cost, "score": result.score, "seconds": seconds}
    record = job.identity() | {
        "error": None,
        "steps": steps,
        "seconds": seconds,
        "evaluation": result.as_dict(),
        "curve": [*curve, end],
        "policy_map": np.where(np.isnan(powers), np.array(None), powers).tolist(),
        "versions": versions(),
        "hardware": hardware(),
    }
    return record, agent if isinstance(agent, Policy) else None


def _learn(job: Job, problem: Problem) -> _Learned:
    if job.seed is None:
        return _Learned(yardstick_agent(job.agent, problem), problem, 0, 0.0, [])
    if job.source is not None:
        return _learn_own(job, problem)
    learner = Learner(problem, job.agent, job.seed, job.settings, exact=True)
    learner.learn()
    return _Learned(
        learner.policy(), learner.problem, learner.steps, learner.seconds, learner.curve
    )


class _StepCounter(gymnasium.Wrapper):
    steps = 0
    only_records = True  # so the scorer looks through it

    def step(self, action: Any) -> Any:
        self.steps += 1
        return self.env.step(action)


def _learn_own(job: Job, problem: Problem) -> _Learned:
    env = _StepCounter(gymnasium.make(NAMESPACE + job.task, **job.overrides))
    # Seeded in advance, for code that does not do so itself.
    env.reset(seed=job.seed)
    env.action_space.seed(job.seed)
    random.seed(job.seed)
    np.random.seed(job.seed)  # noqa: NPY002
    function = load_function(job.agent, job.source)
    start = time.process_time()
    answer = function(env, job.settings["steps"], job.seed)
    steps, curve = env.steps or job.settings["steps"], list[dict[str, Any]]()
    if not inspect.isgenerator(answer):
        agent, task = answer if isinstance(answer, tuple) else (answer, problem)
        return _Learned(agent, task, steps, time.process_time() - start, curve)
    agent, task = None, problem
    stages: Any = answer
    for steps, agent, *wrapped in stages:
        paused, task = time.process_time(), wrapped[0] if wrapped else problem
        curve.append(curve_point(int(steps), agent, task) | {"seconds": paused - start})
        start += time.process_time() - paused
    return _Learned(agent, task, int(steps), time.process_time() - start, curve[:-1])
