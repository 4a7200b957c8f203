"""Which columns tell the time, and which part of it."""

import re

from storage_env.data.reader.layout import Layout, fold
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions, as_names
from storage_env.data.reader.stamps import is_stamp

_QUALIFIER = r"(?:(?:delivery|settlement|trading|trade|opr|operating|dispatch|local|utc) ?)?"
_SUFFIX = (
    r"(?: ?(?:number|no|id|index|of day|of year|ending|end|beginning|start|utc|local|\(.*\)))*"
)
# What a column of plain numbers counts, by its name.
_ROLES = {
    role: re.compile(f"{_QUALIFIER}(?:{names}){_SUFFIX}")
    for role, names in {
        "year": "year|yr|yyyy|jahr|année|año",
        "month": "month|mo|mon|monat|mois|mes",
        "day": "day|dy|dd|tag|jour|día",
        "hour": "hours?|hr|hh|he|stunde|heure|hora",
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


def _role(name: str, sample: list[str]) -> str | None:
    if not sample:
        return None
    if 2 * sum(is_stamp(cell) and not is_number(cell) for cell in sample) >= len(sample):
        return "written"
    role = next((role for role, names in _ROLES.items() if names.fullmatch(words_of(name))), None)
    # A column "Day" may hold the names of weekdays, and "Period" may say peak or off-peak.
    return role if role == "month" or any(map(str.isdigit, "".join(sample[:3]))) else None
