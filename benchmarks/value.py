"""The value learner, with its one set of settings, on systems that it was not tuned on."""

import statistics
import time

from scipy import stats

from storage_agents.value.learning import value_learning, value_settings
from storage_baselines import evaluate
from storage_env.problem import problem_of
from storage_env.sources import DailyCycle

SEEDS = range(5)
SYSTEMS = {
    "Normal, Smax 150, ρ₂ 400": problem_of(
        "Tradeoff-v0", source=stats.norm(-1, 22), storage_capacity=150, loss_weight=400
    ),
    "Logistic, α 0.9, Dmax 12": problem_of(
        "Tradeoff-v0", source=stats.logistic(-2, 9), round_trip_efficiency=0.9, discharge_limit=12
    ),
    "Skewed (Gumbel), Gmax 35": problem_of(
        "Tradeoff-v0", source=stats.gumbel_l(8, 15), generation_capacity=35
    ),
    "A 20 MW daily cycle peaking at 3:00": problem_of(
        "DailyCycle-v0", source=DailyCycle(20, 10, -4, 3), storage_capacity=90
    ),
}


def main() -> None:
    print("| System | Gap | Largest gap | Seconds |\n|---|---|---|---|")
    for name, problem in SYSTEMS.items():
        gaps, seconds = [], []
        for seed in SEEDS:
            start = time.process_time()
            *_, (_, policy) = value_learning(problem, value_settings(problem), seed)
            seconds.append(time.process_time() - start)
            gaps.append(evaluate(policy, problem, progress=False).gap)
        gap, taken = statistics.median(gaps), statistics.median(seconds)
        print(f"| {name} | {gap:z.2%} | {max(gaps):z.2%} | {taken:.0f} |")


if __name__ == "__main__":
    main()
