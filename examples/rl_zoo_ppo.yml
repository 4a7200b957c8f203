# PPO settings for RL Zoo; docs/training.md gives the command.
Storage/Tradeoff-v0: &defaults
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 500000
  normalize: "{'norm_obs': False, 'norm_reward': True}"
  n_steps: 256
  batch_size: 512
  n_epochs: 4
  gamma: 0.96
  gae_lambda: 0.7
  learning_rate: lin_0.002
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU, log_std_init=-2)"

Storage/Generation-v0: *defaults
Storage/Reliability-v0: *defaults
Storage/RareEvents-v0: *defaults
Storage/DailyCycle-v0: *defaults
Storage/Wind-v0: *defaults
Storage/WindTradeoff-v0: *defaults
Storage/Caiso-v0: *defaults

# Rate limits make a full action small, so exploration can be wider.
Storage/RateLimited-v0:
  <<: *defaults
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU, log_std_init=-0.35)"
