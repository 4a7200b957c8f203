"""Coordinates in which a learner meets a store of any size on the scale of Δ.

It sees arcsinh(gain · observation), and its action u in [−1, 1] stands for the task's

    a = reach · sinh(bend · u) / sinh(bend)

Both are straight near 0 and logarithmic far from it, so small moves and a nearly empty store are
told apart finely, and large ones still fit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Stretch(NamedTuple):
    gains: Sequence[float]  # one for each entry of the observation
    bend: float  # 0 is a straight line
    reach: float  # the largest of the task's actions that the learner can take

    def action(self, share: Any) -> Any:
        """The task's action for a learner's."""
        return self.reach * bent(np.clip(share, -1.0, 1.0), self.bend)

    def share(self, action: Any) -> Any:
        """The learner's action nearest to a task's."""
        share = np.clip(action / self.reach, -1.0, 1.0)
        return np.arcsinh(share * np.sinh(self.bend)) / self.bend if self.bend else share


def bent(share: Any, bend: float) -> Any:
    """Keep 0 and ±1 in place, and draw all between toward 0."""
    return np.sinh(bend * share) / np.sinh(bend) if bend else share
