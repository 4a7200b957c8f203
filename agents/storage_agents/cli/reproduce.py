"""`storage-env reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from storage_agents.cli.common import JsonFlag, print_json, print_table, progress_bar, say


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    model_only: Annotated[
        bool, typer.Option("--model-only", help="Use no data set, and so download nothing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Redraw the paper's figures, with their numbers, and test its numerical claims."""
    from storage_baselines import paper

    with progress_bar("Reproducing") as advance:
        result = paper.reproduce(out, data=not model_only, progress=advance)

    if not as_json:
        rows = [(each.claim, each.efficiency, each.ours, each.verdict) for each in result.claims]
        print_table(("Claim", "α", "Ours", "Verdict"), rows)
        say(f"\nWrote {len(result.figures)} figures, their CSV files and claims.md to {out}.")
    notes = [f"No {name} data: {reason}" for name, reason in result.missing_data.items()]
    if result.left_out:
        notes.append(f"Left out, with the claims on those data: {', '.join(result.left_out)}.")
    if result.model_only:
        notes.append(f"Drawn from the model alone: {', '.join(result.model_only)}.")
    for note in notes:
        say(note, stderr=as_json)
    if as_json:
        print_json(result.as_dict())
