"""The yardstick: the paper's policies, the solver, and scores against them.

The closed forms are in `storage_baselines.theory`.
"""

from storage_baselines.optimum import Solution, solve
from storage_baselines.planning.controller import ModelPredictive
from storage_baselines.planning.stochastic import StochasticDynamic
from storage_baselines.policies import MinGeneration, MinLossOfLoad, Optimal, TwoThreshold
from storage_baselines.scoring.evaluation import Evaluation, evaluate
from storage_baselines.scoring.regret import regret_map
from storage_baselines.scoring.values import values_of
from storage_baselines.tabular_env import TabularEnv, tabular
from storage_baselines.values import Values

__all__ = [
    "Evaluation",
    "MinGeneration",
    "MinLossOfLoad",
    "ModelPredictive",
    "Optimal",
    "Solution",
    "StochasticDynamic",
    "TabularEnv",
    "TwoThreshold",
    "Values",
    "evaluate",
    "regret_map",
    "solve",
    "tabular",
    "values_of",
]
