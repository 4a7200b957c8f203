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
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from threadpoolctl import threadpool_limits

from storage_agents.benchmark.counting import StepCounter
from storage_agents.benchmark.entries import Code
from storage_agents.benchmark.yardsticks import yardstick_agent
from storage_agents.extras import hardware, versions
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
    agent: str  # its name in the tables
    seed: int | None  # None for a yardstick, which does not learn
    overrides: dict[str, Any]
    settings: dict[str, Any]
    learn: str | Code | None = None  # a built-in algorithm, or a user's code
    knows_physics: bool = False

    @property
    def name(self) -> str:
        """A file name, whatever the agent is called."""
        agent = self.agent
        if self.learn not in (None, agent):
            agent = "own-" + hashlib.sha256(agent.encode()).hexdigest()[:12]
        return f"{self.task}_{agent}" + ("" if self.seed is None else f"_{self.seed}")

    def identity(self) -> dict[str, Any]:
        """What the record says of its run. Two seeds can be compared if `setup` is the same."""
        setup = self.settings | {"storage-env": __version__}
        if isinstance(self.learn, Code):
            setup["file contents"] = self.learn.digest
            if self.learn.file not in (None, self.agent):
                setup["function"] = str(self.learn.file).rpartition(":")[2]
        elif self.learn not in (None, self.agent):
            setup["algorithm"] = self.learn
        if self.knows_physics:
            setup["knows physics"] = True
        identity = {"task": self.task, "agent": self.agent, "seed": self.seed, "setup": setup}
        return dict(json.loads(json.dumps(identity)))

    def failure(self, reason: str) -> Outcome:
        return self.identity() | {"error": reason}, None


def execute(job: Job) -> Outcome:
    """Run a job. A user's code gets a fresh process, so that its crash costs that run alone."""
    if not isinstance(job.learn, Code):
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
    steps: int | None
    seconds: float
    curve: list[dict[str, Any]]
    steps_are: str = "counted"
    knows_physics: bool = False


def _run(job: Job) -> Outcome:
    learned = _learn(job, resolve(job.task, job.overrides))
    agent, task = learned.agent, learned.task
    result = evaluate(agent, task, progress=False)
    powers = agent_map(agent, task, MAP_SIZE).round(4)
    effort = {"steps": learned.steps, "seconds": learned.seconds}
    record = job.identity() | {
        "error": None,
        **effort,
        "steps_are": learned.steps_are,
        "knows_physics": job.knows_physics or learned.knows_physics,
        "evaluation": result.as_dict(),
        "curve": [*learned.curve, effort | {"cost": result.cost, "score": result.score}],
        "policy_map": np.where(np.isnan(powers), np.array(None), powers).tolist(),
        "versions": versions(),
        "hardware": hardware(),
    }
    return record, agent if isinstance(agent, Policy) else None


def _learn(job: Job, problem: Problem) -> _Learned:
    if job.seed is None or job.learn is None:
        return _Learned(yardstick_agent(job.agent, problem), problem, 0, 0.0, [])
    if isinstance(job.learn, Code):
        return _learn_own(job, job.learn, problem)
    learner = Learner(problem, job.learn, job.seed, job.settings, exact=True)
    learner.learn()
    made = learner.policy(), learner.problem, learner.steps, learner.seconds, learner.curve
    return _Learned(*made, knows_physics=job.learn == "value")


def _learn_own(job: Job, code: Code, problem: Problem) -> _Learned:
    counter = StepCounter()
    env = gymnasium.make(NAMESPACE + job.task, **job.overrides)
    # Seeded in advance, for code that does not do so itself.
    env.reset(seed=job.seed)
    env.action_space.seed(job.seed)
    random.seed(job.seed)
    np.random.seed(job.seed)  # noqa: NPY002
    function, curve = code.load(), list[dict[str, Any]]()
    start = time.process_time()
    answer = function(env, job.settings["steps"], job.seed, **job.settings.get("given", {}))
    reported, agent, task = _parts(answer, problem)
    if inspect.isgenerator(answer):
        for stage in answer:
            paused, counted = time.process_time(), counter.counted
            reported, agent, task = _parts(stage, problem)
            point = curve_point(counter.steps(reported)[0], agent, task)
            curve.append(point | {"seconds": paused - start})
            start, counter.counted = start + time.process_time() - paused, counted
        if not curve:
            raise ValueError("The function yielded no agent.")
    steps, steps_are = counter.steps(reported)
    seconds, knows = time.process_time() - start, bool(getattr(function, "knows_physics", False))
    return _Learned(agent, task, steps, seconds, curve[:-1], steps_are, knows)


def _parts(answer: Any, problem: Problem) -> tuple[int | None, Any, Any]:
    """The steps, the agent and its environment, of `[steps,] agent[, env]`."""
    parts = list(answer) if isinstance(answer, tuple) else [answer]
    steps = int(parts.pop(0)) if isinstance(parts[0], Real) else None
    return steps, parts[0], parts[1] if len(parts) > 1 else problem
