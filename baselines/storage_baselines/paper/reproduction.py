"""`reproduce`: every figure, its numbers and the table of claims, in one folder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from storage_baselines.figures import save_figure
from storage_baselines.paper.claims.data import bulk_claims, wind_claims
from storage_baselines.paper.claims.model import model_claims
from storage_baselines.paper.claims.page import page
from storage_baselines.paper.claims.verdicts import Claim
from storage_baselines.paper.plates import bulk, errors, policies, residual, tradeoffs
from storage_baselines.paper.plates.plate import Plate
from storage_baselines.sizing.plot import write_csv
from storage_env.data import datasets
from storage_env.files import PathLike, write_text

_DATA_SETS = {"wind": datasets.wind, "caiso": datasets.caiso}
_DATA_CLAIMS = {"caiso": bulk_claims, "wind": wind_claims}
_MODEL_PLATES = {
    "policy-diagrams": policies.policy_diagrams,
    "storage-benefit": residual.storage_benefit,
}
_PLATES_WITH_OPTIONAL_WIND = {
    "residual-capacity": residual.residual_capacity,
    "stationary-laws": residual.stationary_laws,
    "frontier": tradeoffs.frontier,
    "storage-against-generation": tradeoffs.storage_against_generation,
}
_DATA_PLATES: dict[str, dict[str, Callable[[], Plate]]] = {
    "caiso": {
        "wind-and-load": bulk.wind_and_load,
        "bulk-capacity": bulk.bulk_capacity,
        "rate-limits": bulk.rate_limits,
    },
    "wind": {
        "prediction": errors.prediction,
        "iid-check": errors.iid_check,
        "laplace-check": errors.laplace_check,
    },
}


@dataclass(frozen=True)
class Reproduction:
    """What `reproduce` wrote.

    Attributes:
        figures: The names of those drawn. Each is in `folder` as a PNG and a CSV file.
        left_out: The figures that need a missing data set.
        model_only: The figures drawn without their curves on data.
        missing_data: For each data set that could not be had, the reason.
        claims: Each `Claim` that was worked out.
    """

    folder: Path
    figures: list[str]
    left_out: list[str]
    model_only: list[str]
    missing_data: dict[str, str]
    claims: list[Claim]

    def as_dict(self) -> dict[str, Any]:
        """Return the fields in JSON-able form."""
        claims = [claim._asdict() for claim in self.claims]
        return vars(self) | {"folder": str(self.folder), "claims": claims}


def reproduce(
    folder: PathLike, *, data: bool = True, progress: Callable[[int, int], None] | None = None
) -> Reproduction:
    """Write the paper's figures and claims, worked out again, and return a `Reproduction`.

    Args:
        folder: Where to write each figure as PNG and CSV, and the claims as `claims.md`.
        data: Whether to use the data sets, which are downloaded on first use. Whatever needs one
            that cannot be had is left out.
        progress: Called with the steps done and their total.
    """
    folder = Path(folder)
    missing = _missing_data() if data else dict.fromkeys(_DATA_SETS, "It was not asked for.")
    plates = dict(_MODEL_PLATES)
    for name, draw in _PLATES_WITH_OPTIONAL_WIND.items():
        plates[name] = partial(draw, "wind" not in missing)
    left_out: list[str] = []
    for data_set, drawings in _DATA_PLATES.items():
        if data_set in missing:
            left_out += drawings
        else:
            plates |= drawings

    report = progress or (lambda done, total: None)
    steps = len(plates) + 1
    for done, (name, plate) in enumerate(plates.items(), 1):
        figure, numbers = plate()
        save_figure(figure, folder / f"{name}.png")
        write_csv(numbers, folder / f"{name}.csv")
        report(done, steps)

    claims = model_claims()
    for data_set, work_out in _DATA_CLAIMS.items():
        if data_set not in missing:
            claims += work_out()
    write_text(folder / "claims.md", page(claims, [f"the claims on {name}" for name in missing]))
    report(steps, steps)
    model_only = list(_PLATES_WITH_OPTIONAL_WIND) if "wind" in missing else []
    return Reproduction(folder, list(plates), left_out, model_only, missing, claims)


def _missing_data() -> dict[str, str]:
    missing = {}
    for name, load in _DATA_SETS.items():
        try:
            load()
        except ValueError as error:
            missing[name] = str(error)
    return missing
