"""PPO in one file, on the batched environment and Gymnasium's vector wrappers."""

import gymnasium as gym
import torch
from gymnasium.wrappers import vector
from torch import nn
from torch.distributions import Normal

import storage_env  # noqa: F401 (registers the tasks)
from storage_baselines import evaluate

ENVS, SLOTS, ROUNDS = 128, 64, 200
EPOCHS, BATCH = 4, 1024
DISCOUNT, TRACE, CLIP = 0.97, 0.8, 0.2

torch.manual_seed(0)
envs = gym.make_vec("Storage/DailyCycle-v0", num_envs=ENVS)
envs = normalized = vector.NormalizeObservation(envs)
envs = vector.NormalizeReward(envs, gamma=DISCOUNT)
envs = vector.ClipAction(envs)


def network() -> nn.Sequential:
    (size,) = envs.single_observation_space.shape
    return nn.Sequential(
        nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1)
    )


actor, critic = network(), network()
log_spread = nn.Parameter(torch.tensor(-1.5))
parameters = [*actor.parameters(), *critic.parameters(), log_spread]
optimizer = torch.optim.Adam(parameters, lr=2e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.01, ROUNDS)

observation = torch.tensor(envs.reset(seed=0)[0], dtype=torch.float32)
ended = torch.zeros(ENVS, dtype=torch.bool)
for _ in range(ROUNDS):
    with torch.no_grad():
        steps = []
        for _ in range(SLOTS):
            action = torch.normal(actor(observation), log_spread.exp())
            following, reward, _, truncated, _ = envs.step(action.numpy())
            # The step after an episode's last only resets, so it is not learned from.
            steps.append((observation, action, torch.tensor(reward, dtype=torch.float32), ~ended))
            observation = torch.tensor(following, dtype=torch.float32)
            ended = torch.tensor(truncated)
        observations, actions, rewards, played = map(torch.stack, zip(*steps, strict=True))

        # Episodes are only ever cut short, so the next observation's value always counts.
        values = critic(torch.cat([observations, observation[None]]))[..., 0]
        advantages = (rewards + DISCOUNT * values[1:] - values[:-1]) * played
        for slot in reversed(range(SLOTS - 1)):
            advantages[slot] += DISCOUNT * TRACE * advantages[slot + 1] * played[slot]
        returns, advantages = (advantages + values[:-1])[played], advantages[played]
        advantages = (advantages - advantages.mean()) / advantages.std()
        observations, actions = observations[played], actions[played]
        before = Normal(actor(observations), log_spread.exp()).log_prob(actions)

    for _ in range(EPOCHS):
        for rows in torch.randperm(len(actions)).split(BATCH):
            now = Normal(actor(observations[rows]), log_spread.exp()).log_prob(actions[rows])
            ratio = (now - before[rows]).exp()[:, 0]
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratio * advantages[rows], clipped * advantages[rows])
            error = critic(observations[rows])[:, 0] - returns[rows]
            optimizer.zero_grad()
            (error.square().mean() / 2 - gain.mean()).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimizer.step()
    schedule.step()

# The actor learned on normalised observations, so it is scored through the same wrappers.
normalized.update_running_mean = False
result = evaluate(actor, envs)
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
