"""Write docs/tasks.md, its pictures and the README's picture. `make gallery` runs this."""

import math
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from storage_agents import load_agent
from storage_agents.benchmark.yardsticks import yardstick_agent
from storage_baselines import evaluate
from storage_baselines.figures import BLUE, GREEN, ORANGE, save_figure
from storage_env.problem import Problem, problem_of
from storage_env.tasks import DEFAULTS, TASKS

DOCS = Path(__file__).parents[1]
GROUPS = tomllib.loads(Path(__file__).with_name("stories.toml").read_text("utf-8"))
ENVS, SLOTS, BINS = 1024, 480, 36
BASELINES = ("min-generation", "min-loss-of-load", "best-thresholds", "pretrained")
COLUMNS = {
    "storage": "stored share",
    "net": "Δ",
    "clock": "time of day",
    "history": "earlier Δ",
    "price": "price",
    "coming_prices": "coming prices",
    "last_generation": "generator's last output",
}


def played(problem: Problem, agent: Any) -> dict[str, np.ndarray]:
    """Many runs from random levels, with a row for each slot."""
    task = f"Storage/{problem.task}"
    envs = gym.make_vec(task, ENVS, initial_storage="random", episode_slots=SLOTS)
    (seen, info), rows = envs.reset(seed=0), []
    for _ in range(SLOTS):
        before = info["storage"].copy()
        angle = np.arctan2(seen[:, 2], seen[:, 3]) if problem.first_hour is not None else 0 * before
        seen, *_, info = envs.step(agent.predict(seen)[0])
        rows.append(info | {"before": before, "hour": np.round(angle / math.tau * 24) % 24})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def draw_policy(problem: Problem, run: dict[str, np.ndarray], path: Path) -> None:
    figure, unit = Figure(figsize=(8, 2.9), layout="constrained"), problem.power_unit
    left, right = figure.subplots(1, 2, width_ratios=[5, 4])
    full = run["before"] / problem.storage_capacity
    across = "Stored share", full, np.linspace(0, 1, BINS + 1)
    name, driver = f"Net generation Δ ({unit})", run["net_generation"]
    rows = BINS // 2 if problem.exogenous.chain else BINS  # a chain has few values
    if problem.encoding.sells_at_price:
        name, driver, rows = "Price", run["price"], BINS // 3
    upward = name, driver, np.linspace(*np.quantile(driver, [0.01, 0.99]), rows + 1)
    if problem.priced:  # where the hour matters more than Δ
        across, upward = ("Hour", run["hour"], np.arange(25)), upward if name == "Price" else across
    bins = across[1].ravel(), upward[1].ravel(), [across[2], upward[2]]
    power = (run["charge"] - run["discharge"]).ravel()
    visits, total = (np.histogram2d(*bins, weights=each)[0].T for each in (None, power))
    mean = total / np.where(visits > 0, visits, np.nan)
    most = np.nanquantile(np.abs(mean), 0.98)
    mesh = left.pcolormesh(*bins[2], mean, cmap="RdBu", vmin=-most, vmax=most)
    figure.colorbar(mesh, label=f"Charge less discharge ({unit})")
    left.set(xlabel=across[0], ylabel=upward[0], facecolor="0.85")
    settled, hours = full[SLOTS // 2 :], run["hour"][SLOTS // 2 :]
    if problem.first_hour is None:
        weights = np.full(settled.size, 1 / settled.size)
        right.hist(settled.ravel(), np.linspace(0, 1, 26), weights=weights, color=BLUE)
        right.set(xlabel="Stored share", ylabel="Share of slots")
    else:
        bands = [np.quantile(settled[hours == hour], [0.1, 0.5, 0.9]) for hour in range(24)]
        low, middle, high = np.transpose(bands)
        right.fill_between(range(24), low, high, color=BLUE, alpha=0.25, label="80% of days")
        right.plot(middle, color=BLUE, label="Median")
        right.set(xlabel="Hour", ylabel="Stored share", xticks=range(0, 24, 6), ylim=(-0.03, 1.25))
        right.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
        right.set_yticks([0, 0.5, 1])
    save_figure(figure, path)


def reward_of(problem: Problem) -> str:
    system = problem.system
    loss = "probability of a loss of load" if problem.expected_risk else "[load is lost]"
    generation = "generation" if system.generation_capacity else ""
    terms = {
        "price × " * problem.priced + generation: -system.generation_weight * bool(generation),
        "export price × exported": system.generation_weight * problem.sells,
        "discharge": -system.wear_cost,
        "unserved load": -system.unserved_cost,
        loss: -system.loss_weight,
    }
    parts = [
        f"{'−' if rate < 0 else '+'} {'' if abs(rate) == 1 else f'{abs(rate):,.0f} × '}{name}"
        for name, rate in terms.items()
        if rate
    ]
    return " ".join(parts).removeprefix("+ ")


def facts(task: str, problem: Problem, source: str) -> dict[str, str]:
    """What can be said without solving the task."""
    given = {
        name: x for name, x in TASKS[task].arguments.items() if name not in ("source", "price")
    }
    usual = ["storage_capacity"] * (not {"storage_mwh", "storage_kwh"} & set(given))
    usual += ["generation_capacity"] + ["round_trip_efficiency"] * (
        "charge_efficiency" not in given
    )
    arguments = {name: DEFAULTS[name] for name in usual} | given
    shown = [
        f"`{name}={x:g}`" if isinstance(x, int | float) else f'`{name}="{x}"`'
        for name, x in arguments.items()
    ]
    widths = {
        name: len(range(problem.layout.size)[problem.layout.columns(name)]) for name in COLUMNS
    }
    seen = [COLUMNS[name] + f" ({width})" * (width > 1) for name, width in widths.items() if width]
    action = "the change in the generator's output" if problem.ramped else "discharge to charge"
    return {
        "Δ": source,
        "Slot": "One hour" if problem.slot_hours == 1 else f"{problem.slot_hours * 60:g} minutes",
        "System": ", ".join(shown),
        "Observation": f"{problem.observation_size} numbers: {', '.join(seen)}",
        "Action": f"One number in [−1, 1]: {action}",
        "Reward": reward_of(problem),
    }


def section(task: str, story: str, source: str) -> str:
    problem = problem_of(task)
    agents = {name: yardstick_agent(name, problem) for name in BASELINES[:-1]}
    agents["pretrained"] = load_agent("pretrained", task)
    results = {name: evaluate(agent, task, progress=False) for name, agent in agents.items()}
    known = results["min-generation"]  # never simulated, so its reference has no noise
    kind = known.reference_kind.replace("-", " ")
    drawn = "pretrained" if kind == "lower bound" else "optimal"
    draw_policy(
        problem, played(problem, load_agent(drawn, task)), DOCS / f"images/tasks/{task}.png"
    )
    digits = 6 if kind != "computed" else 5 if known.reference_cost < -1000 else 4
    rows = facts(task, problem, source) | {
        "Cost": f"{known.no_storage_cost:z.6g} with no storage; reference "
        f"{known.reference_cost:.{digits}g} ({kind})",
        "Scores": ", ".join(f"`{name}` {each.score:z.3f}" for name, each in results.items()),
    }
    table = "\n".join(f"| {name} | {text} |" for name, text in rows.items())
    picture = f"![The {drawn} policy on {task}](images/tasks/{task}.png)"
    return f"### {task}\n\n{story}\n\n{picture}\n\n| | `{task}` |\n|---|---|\n{table}"


def draw_agent_at_work(task: str = "Tariff-v0", hours: int = 72) -> None:
    def schedule(name: str) -> dict[str, list[float]]:
        env, policy, slots = gym.make(f"Storage/{task}"), load_agent(name, task), []
        seen, _ = env.reset(seed=0)
        for _ in range(24 + hours):
            seen, *_, info = env.step(policy.predict(seen)[0])
            slots.append(info)
        return {key: [info[key] for info in slots[24:]] for key in info}

    agent, best = schedule("pretrained"), schedule("optimal")
    figure, time = Figure(figsize=(8, 4.4), layout="constrained"), np.arange(hours + 1)
    price, power, store = figure.subplots(3, sharex=True, height_ratios=[2, 4, 4])
    price.stairs(agent["price"], time, color="0.3", baseline=None, linewidth=1.5)
    price.set(ylabel="Price", ylim=(0, 4.6), yticks=[1, 2, 4])
    power.stairs(agent["net_generation"], time, fill=True, color=GREEN, alpha=0.5)
    power.stairs(agent["generation"], time, color=ORANGE, linewidth=1.8, baseline=None)
    power.legend(["Solar less load", "Bought"], ncols=2, loc="upper center", frameon=False)
    power.set(ylabel="Power (MW)", ylim=(-85, 125))
    store.plot(time[1:], agent["storage"], color=BLUE, linewidth=3, label="Learned agent")
    store.plot(time[1:], best["storage"], "k--", linewidth=1, label="Optimal policy")
    store.legend(ncols=2, loc="upper center", frameon=False)
    store.set(ylabel="Stored (MWh)", ylim=(-5, 165), yticks=[0, 60, 120], xlim=(0, hours))
    store.set_xticks(time[::12], ["noon" if hour % 24 else "midnight" for hour in time[::12]])
    for axes in (price, power, store):
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    save_figure(figure, DOCS / "images/agent-at-work.png")


if __name__ == "__main__":
    draw_agent_at_work()
    parts = [Path(__file__).with_name("introduction.md").read_text("utf-8").strip()]
    for group, tasks in GROUPS.items():
        parts += [f"## {group}", *(section(task, **about) for task, about in tasks.items())]
    (DOCS / "tasks.md").write_text("\n\n".join(parts) + "\n", "utf-8")
