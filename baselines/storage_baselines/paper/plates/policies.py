"""What each policy does at every (S, Δ), as the environment's own physics has it."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from storage_baselines.figures import BLUE, GREEN, ORANGE, PURPLE, RED
from storage_baselines.paper import setting
from storage_baselines.paper.plates.plate import Plate, canvas, labelled
from storage_env import dynamics
from storage_env.physics import ROUNDING
from storage_env.problem import Problem
from storage_env.rollout import Thresholds

# The paper's sketches have no scale. With this little generation, every region shows.
_CAPACITY, _GENERATION_CAPACITY, _REACH = 100.0, 40.0, 140.0
_POLICIES = {
    "Least generation": Thresholds(0.0, 0.0),
    "Least loss of load": Thresholds(_CAPACITY, _CAPACITY),
    "Two thresholds": Thresholds(25.0, 60.0),
}
# The first whose condition holds names the region.
_REGIONS = {
    "lose load": "0.25",
    "generate and charge": PURPLE,
    "generate and discharge": RED,
    "generate only": ORANGE,
    "fill, and curtail the rest": "0.85",
    "discharge only": BLUE,
    "charge from surplus": GREEN,
}


def policy_diagrams() -> Plate:
    problem = setting.model(storage_capacity=_CAPACITY, generation_capacity=_GENERATION_CAPACITY)
    figure, panels = canvas(
        f"The policies at Smax = {_CAPACITY:g} MW, Gmax = {_GENERATION_CAPACITY:g} MW "
        f"and α = {setting.EFFICIENCIES[0]}",
        columns=3,
    )
    tables = []
    for axes, (name, thresholds) in zip(panels, _POLICIES.items(), strict=True):
        fine = _decisions(problem, thresholds, 400, 400)
        axes.imshow(
            fine["region"].cat.codes.to_numpy().reshape(400, 400),
            cmap=ListedColormap(list(_REGIONS.values())),
            clim=(-0.5, len(_REGIONS) - 0.5),
            extent=(0, _CAPACITY, -_REACH, _REACH),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.grid(visible=False)
        axes.set(
            title=f"{name}: Sc = {thresholds.charge:g}, Sd = {thresholds.discharge:g}",
            xlabel="Stored power S (MW)",
            ylabel="Net generation Δ (MW)",
        )
        tables.append(labelled(_decisions(problem, thresholds, 10, 28), policy=name))
    patches = [Patch(color=colour, label=name) for name, colour in _REGIONS.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))
    return Plate(figure, pd.concat(tables))


def _decisions(problem: Problem, thresholds: Thresholds, columns: int, rows: int) -> pd.DataFrame:
    """The decision at the centre of each cell of a grid."""
    storage, net = (
        each.ravel()
        for each in np.meshgrid(
            (np.arange(columns) + 0.5) * _CAPACITY / columns,
            (np.arange(rows) + 0.5) * 2 * _REACH / rows - _REACH,
        )
    )
    levels = dynamics.threshold_levels(problem, storage, net, thresholds)
    flows = dynamics.settle(problem, storage, 0.0, net, levels)
    generation, lost = flows.generation, flows.lost
    power, generating = dynamics.powers(problem, storage, levels), generation > 0
    conditions = [
        lost > 0,
        generating & (power > 0),
        generating & (power < 0),
        generating,
        net - power > ROUNDING,
        power < 0,
        power >= 0,
    ]
    region = pd.Categorical.from_codes(np.argmax(conditions, axis=0), list(_REGIONS))
    return pd.DataFrame(
        {
            "storage": storage,
            "net_generation": net,
            "next_storage": levels,
            "generation": generation,
            "region": region,
        }
    )
