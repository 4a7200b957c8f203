"""Record a Minari data set from a poor baseline, and let d3rlpy learn a better policy from it."""

import os
import tempfile

import d3rlpy
import gymnasium as gym
import minari
import numpy as np

from storage_baselines import MinGeneration, evaluate

EPISODES, UPDATES = 100, 10_000

folder = tempfile.TemporaryDirectory()
os.environ["MINARI_DATASETS_PATH"] = folder.name  # leave this out to keep the data set

# This baseline keeps nothing in reserve, so it loses load. Noise shows what else could be done.
env = minari.DataCollector(gym.make("Storage/Tradeoff-v0"), record_infos=True)
baseline, generator = MinGeneration("Tradeoff-v0"), np.random.default_rng(0)
for seed in range(EPISODES):
    observation, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        action = baseline.predict(observation)[0] + generator.normal(0, 0.15)
        observation, _, _, truncated, _ = env.step(action.clip(-1, 1).astype(np.float32))
env.create_dataset("storage/tradeoff-noisy-v0", algorithm_name="min-generation with noise")
recorded = list(minari.load_dataset("storage/tradeoff-noisy-v0"))

known = evaluate(baseline, "Tradeoff-v0")
cost = -np.mean([episode.rewards for episode in recorded])
score = (known.no_storage_cost - cost) / (known.no_storage_cost - known.reference_cost)
lost = np.mean([episode.infos["loss_of_load"][1:] for episode in recorded])
print(f"The baseline scores {known.score:.3f}; its noisy record {score:.3f}, losing {lost:.1%}.")

# Minari keeps one observation more than actions, and d3rlpy wants one of each.
episodes = [
    d3rlpy.dataset.Episode(each.observations[:-1], each.actions, each.rewards[:, None], False)
    for each in recorded
]
d3rlpy.seed(0)
network = d3rlpy.models.VectorEncoderFactory([64, 64])
learner = d3rlpy.algos.TD3PlusBCConfig(
    actor_encoder_factory=network,
    critic_encoder_factory=network,
    actor_learning_rate=1e-3,
    critic_learning_rate=2e-3,
    reward_scaler=d3rlpy.preprocessing.MultiplyRewardScaler(0.01),
    gamma=0.96,
    tau=0.03,
    target_smoothing_sigma=0.02,
    alpha=2.5,
).create()
learner.fit(
    d3rlpy.dataset.create_infinite_replay_buffer(episodes),
    n_steps=UPDATES,
    n_steps_per_epoch=UPDATES,
    logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
    show_progress=False,
)

result = evaluate(lambda observation: learner.predict(np.atleast_2d(observation)), "Tradeoff-v0")
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
