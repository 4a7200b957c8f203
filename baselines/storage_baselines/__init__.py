"""The yardstick: the paper's policies, the solver, and scores against them.

The closed forms are in `storage_baselines.theory`.
"""

from storage_baselines.optimum import Solution, solve
from storage_baselines.planning.controller import ModelPredictive
from storage_baselines.planning.stochastic import StochasticDynamic
from storage_baselines.policies import MinGeneration, MinLossOfLoad, Optimal, TwoThreshold
from storage_baselines.scoring.evaluation import Evaluation, evaluate
from storage_baselines.scoring.regret import regret_map

__all__ = [
    "Evaluation",
    "MinGeneration",
    "MinLossOfLoad",
    "ModelPredictive",
    "Optimal",
    "Solution",
    "StochasticDynamic",
    "TwoThreshold",
    "evaluate",
    "regret_map",
    "solve",
]
