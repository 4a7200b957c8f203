"""Real series as sources: a user's file or a built-in data set, at the paper's timescales."""

from storage_env.data import datasets
from storage_env.data.predictor import linear_prediction
from storage_env.data.reader import Reading, read
from storage_env.data.recipes import from_file, load
from storage_env.data.timescales import Timescale, split_timescales
from storage_env.processes.replay import from_pandas

__all__ = [
    "Reading",
    "Timescale",
    "datasets",
    "from_file",
    "from_pandas",
    "linear_prediction",
    "load",
    "read",
    "split_timescales",
]
