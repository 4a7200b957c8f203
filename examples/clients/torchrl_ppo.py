"""TorchRL's PPO, through `GymEnv`."""

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv, RewardScaling, TransformedEnv
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import storage_env  # noqa: F401 (registers the tasks)
from storage_baselines import evaluate

ROUNDS, SLOTS, EPOCHS, BATCH = 60, 1024, 6, 256

torch.manual_seed(0)
# A slot costs 7 without storage. Scaled, the returns are near 1.
env = TransformedEnv(GymEnv("Storage/RateLimited-v0"), RewardScaling(loc=0.0, scale=0.05))
env.set_seed(0)

mean_action = MLP(in_features=2, out_features=1, num_cells=[64, 64])
torch.nn.init.zeros_(mean_action[-1].weight)  # so that it starts with no leaning
with_spread = torch.nn.Sequential(mean_action, AddStateIndependentNormalScale(1, init_value=-0.5))
actor = ProbabilisticActor(
    TensorDictModule(with_spread, in_keys=["observation"], out_keys=["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,  # the environment clips actions itself
    return_log_prob=True,
)
critic = ValueOperator(MLP(in_features=2, out_features=1, num_cells=[64, 64]))
add_advantages = GAE(gamma=0.95, lmbda=0.8, value_network=critic, average_gae=True)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(objective.parameters(), lr=3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.01, ROUNDS)

for steps in Collector(env, actor, frames_per_batch=SLOTS, total_frames=ROUNDS * SLOTS):
    with torch.no_grad():
        add_advantages(steps)
    for _ in range(EPOCHS):
        for rows in torch.randperm(SLOTS).split(BATCH):
            losses = objective(steps[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(objective.parameters(), 0.5)
            optimizer.step()
    schedule.step()

result = evaluate(mean_action, "RateLimited-v0")
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
