"""How often the simulated 95% intervals hold the exact cost and score, over many seeds."""

from storage_baselines import evaluate

SEEDS, SLOTS = 500, 50_000
CASES = [
    ("Generation-v0", "two-threshold:10,40"),
    ("Reliability-v0", "two-threshold:40,70"),
    ("RareEvents-v0", "min-generation"),
]

if __name__ == "__main__":
    for task, agent in CASES:
        exact = evaluate(agent, task)
        costs = scores = 0
        for seed in range(SEEDS):
            run = evaluate(agent, task, method="simulated", seed=seed, slots=SLOTS)
            costs += run.cost_interval[0] <= exact.cost <= run.cost_interval[1]
            scores += run.score_interval[0] <= exact.score <= run.score_interval[1]
        print(f"{task:<16}{agent:<22}cost {costs / SEEDS:.1%}   score {scores / SEEDS:.1%}")
