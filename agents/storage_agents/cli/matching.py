"""`storage-env inspect --markov`: a fitted chain beside its series."""

from pathlib import Path
from typing import Any

from storage_agents.cli.common import figure, print_json, print_table, say
from storage_env.sources import Markov

_COLUMNS = {"chain": "Chain", "train": "Train split", "test": "Test split"}


def report_match(chain: Markov, plot: Path | None, title: str, as_json: bool) -> None:
    from storage_baselines.diagnostics import match

    found = match(chain)
    if plot:
        from storage_baselines.diagnostics.plot import draw_match

        draw_match(found, plot, title)
    summary = found.summary()
    if as_json:
        print_json(summary)
        return
    day = f" in each of a day's {chain.period} slots" if chain.period > 1 else ""
    say(f"The chain has {chain.states} state{'s' * (chain.states > 1)}{day}.")
    for name in found.quantities:
        columns = [_figures(each) for each in summary[name].values()]
        label = "Price" if name == "price" else f"Δ ({chain.power_unit or 'MW'})"
        say("")
        print_table(
            [label, *(_COLUMNS[part] for part in summary[name])],
            [[row, *(figure(each[row], 4) for each in columns)] for row in columns[0]],
        )
    say("\nGaps are from the chain. Autocorrelation is of what the daily profile leaves.")
    if plot:
        say(f"Drew the match in {plot}.")


def _figures(part: dict[str, Any]) -> dict[str, Any]:
    correlations, size = part["autocorrelation"], abs(part["mean"]) + part["std"]
    lags = 1, len(correlations) // 4, len(correlations)
    return {
        "Mean": part["mean"],
        "Standard deviation": part["std"],
        **{f"Percentile {share}": value for share, value in part["percentiles"].items()},
        "Largest gap in the CDF": f"{part['cdf_distance']:.3f}",
        # The fit leaves a trace of rounding.
        "Largest gap in the daily profile": part["profile_distance"]
        * (part["profile_distance"] > 1e-9 * size),
        **{f"Autocorrelation at lag {lag}": f"{correlations[lag - 1]:z.3f}" for lag in lags},
    }
