"""`storage-env course`."""

from pathlib import Path
from typing import Annotated

import typer

from storage_agents.cli.common import JsonFlag, print_json, print_table, say

VariantOption = Annotated[
    str | None,
    typer.Option(
        metavar="KEY", help="Any text, such as a student number, for a system of its own."
    ),
]
SettingsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Marks, cut-offs, limits and a private seed.")
]


def course(
    name: Annotated[str | None, typer.Argument(help="The assignment; omit it for a list.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write; NAME by default.")
    ] = None,
    solution: Annotated[bool, typer.Option("--solution", help="Write the solved folder.")] = False,
    variant: VariantOption = None,
    roster: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="One key a line: write a folder for each inside --out."),
    ] = None,
    settings: SettingsOption = None,
    new_settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Only write a settings file, with a fresh private seed."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write an assignment's folder: handout, starter and questions."""
    from storage_agents.course import ASSIGNMENTS, folders, read_settings

    for_folders = out or solution or roster or variant is not None
    if name is None:
        if for_folders or new_settings:
            raise ValueError(f"Name an assignment: {', '.join(ASSIGNMENTS)}.")
        rows = [(each.name, each.handed_in, each.summary) for each in ASSIGNMENTS.values()]
        if as_json:
            print_json([dict(zip(("name", "file", "summary"), row, strict=True)) for row in rows])
        else:
            print_table(("Assignment", "Handed in", "Task"), rows)
        return

    chosen, out = read_settings(settings), out or Path(name)
    if new_settings:
        if for_folders:
            raise ValueError("--new-settings writes no folder; run the two commands in turn.")
        files = folders.write_new_settings(name, new_settings, settings=chosen, force=force)
        report = f"Wrote {new_settings}. Keep it from students, since it holds the private seed."
    elif roster:
        if variant is not None:
            raise ValueError("Give --variant or --roster, not both.")
        files = folders.write_roster(
            name, out, roster, solution=solution, settings=chosen, force=force
        )
        report = f"Wrote {len({file.parent for file in files})} folders in {out}."
    else:
        files = folders.write_folder(
            name, out, variant=variant, solution=solution, settings=chosen, force=force
        )
        report = f"Wrote {out}. Start with {files[0]}."
    if as_json:
        print_json({"assignment": name, "files": [str(file) for file in files]})
    else:
        say(report)
