"""`storage-env course`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from storage_agents.cli.common import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from storage_agents.course.rosters import Roster

VariantOption = Annotated[
    str | None,
    typer.Option(
        metavar="KEY", help="Any text, such as a student number, for a system of its own."
    ),
]
SettingsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Marks, cut-offs, limits, system and seed.")
]
KeyOption = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The roster's column of students' keys.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The roster's encoding, such as cp1252.")
]


def roster_from(path: Path | None, key: str | None, encoding: str | None) -> "Roster | None":
    from storage_agents.course.rosters import read_roster

    if path is None and (key or encoding):
        raise ValueError("--key and --encoding describe a roster, so add --roster FILE.")
    return None if path is None else read_roster(path, key, encoding)


def course(
    name: Annotated[str | None, typer.Argument(help="The assignment; omit it for a list.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write; NAME by default.")
    ] = None,
    solution: Annotated[bool, typer.Option("--solution", help="Write the solved folder.")] = False,
    variant: VariantOption = None,
    roster: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A class list: write a folder for each inside --out."),
    ] = None,
    key: KeyOption = None,
    encoding: EncodingOption = None,
    settings: SettingsOption = None,
    new_settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Only write a settings file, with a fresh private seed."),
    ] = None,
    install: Annotated[
        str | None,
        typer.Option(metavar="WHEEL|URL", help="Where the handout tells students to install from."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write an assignment's folder: handout, starter and questions."""
    from storage_agents.course import ASSIGNMENTS, folders, read_settings

    for_folders = out or solution or roster or install or variant is not None
    if name is None:
        if for_folders or new_settings:
            raise ValueError(f"Name an assignment: {', '.join(ASSIGNMENTS)}.")
        rows = [(each.name, each.handed_in, each.summary) for each in ASSIGNMENTS.values()]
        if as_json:
            print_json([dict(zip(("name", "file", "summary"), row, strict=True)) for row in rows])
        else:
            print_table(("Assignment", "Handed in", "Task"), rows)
        return

    chosen, out = dataclasses.replace(read_settings(settings), install=install), out or Path(name)
    students = roster_from(roster, key, encoding)
    if new_settings:
        if for_folders:
            raise ValueError("--new-settings writes no folder; run the two commands in turn.")
        files = folders.write_new_settings(name, new_settings, settings=chosen, force=force)
        report = f"Wrote {new_settings}. Keep it from students, since it holds the private seed."
    elif students:
        if variant is not None:
            raise ValueError("Give --variant or --roster, not both.")
        files = folders.write_class(
            name, out, students.keys(), solution=solution, settings=chosen, force=force
        )
        report = f"Wrote {len({file.parent for file in files})} folders in {out}."
        if len(students.header) > 1:
            report += f" Their keys are the column {students.header[students.key_column()]!r}."
    else:
        files = folders.write_folder(
            name, out, variant=variant, solution=solution, settings=chosen, force=force
        )
        report = f"Wrote {out}. Start with {files[0]}."
    if not (new_settings or solution or install):
        report += " Students also need storage-env's wheel, or an address given with --install."
    if as_json:
        print_json({"assignment": name, "files": [str(file) for file in files]})
    else:
        say(report)
