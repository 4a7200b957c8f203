"""Which columns tell the time, and which part of it."""

import re

from storage_env.data.reader.decoding import fold
from storage_env.data.reader.layout import Layout, is_written_time
from storage_env.data.reader.options import ReadOptions, as_names

_QUALIFIER = r"(?:(?:delivery|settlement|trading|trade|opr|operating|dispatch|local|utc) ?)?"
_SUFFIX = (
    r"(?: ?(?:number|no|id|index|of day|of year|ending|end|beginning|start|utc|local|\(.*\)))*"
)
# What a column of plain numbers counts, by its name.
_ROLES = {
    role: re.compile(f"{_QUALIFIER}(?:{names}){_SUFFIX}")
    for role, names in {
        "year": "year|yr|yyyy|jahr|année|año|jaar|год|年",
        "month": "month|mo|mon|monat|mois|mes|maand|месяц|月",
        "day": "day|dy|dd|tag|jour|día|dag|день|日",
        "hour": "hours?|hr|hh|he|stunde|heure|hora|uur|час|時|时",
        "minute": "minutes?|min",
        "second": "seconds?|sec",
        "period": "period|interval|slot|step|time ?step|periode|isp",
        "stamp": r"(?:date|time|stamp|datum|zeit|uhrzeit|fecha|epoch|unix|ts|t|ms|s| )+",
    }.items()
}


def time_columns(layout: Layout, values: list[int], options: ReadOptions) -> dict[int, str]:
    """Return the role of each column that bears on the time, judging by the first rows.

    A role is "written" for dates and times in words or with punctuation, else a key of _ROLES.
    """
    chosen = as_names(options.time)
    if chosen == ("none",):
        return {}
    roles = {}
    for column in [layout.find(name) for name in chosen] or range(len(layout.names)):
        role = None if column in values else _role(layout.names[column], layout.sample_of(column))
        if role or chosen:
            roles[column] = role or "stamp"
    written = {i: role for i, role in roles.items() if role == "written"}
    if not chosen and any(re.search(r"\d[-/. ].*\d:\d\d", layout.sample_of(i)[0]) for i in written):
        # Beside full stamps, only an hour or a period can add anything: the dates may be midnights.
        return {i: role for i, role in roles.items() if role in ("written", "hour", "period")}
    return roles


def words_of(name: str) -> str:
    """Return a name as words in small letters, set apart by spaces."""
    return fold(re.sub(r"[_/&.-]", " ", name))


def named_role(name: str) -> str | None:
    """Return the part of the time that a column of this name would hold."""
    return next((role for role, names in _ROLES.items() if names.fullmatch(words_of(name))), None)


def _role(name: str, sample: list[str]) -> str | None:
    if not sample:
        return None
    if 2 * sum(map(is_written_time, sample)) >= len(sample):
        return "written"
    role = named_role(name)
    # A column "Day" may hold the names of weekdays, and "Period" may say peak or off-peak.
    return role if role == "month" or any(map(str.isdigit, "".join(sample[:3]))) else None
