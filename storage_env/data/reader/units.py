"""The unit of a column, from its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from storage_env.data.reader.cells import shorten

_MEGAWATTS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_PREFIXES = {"kilo": "k", "mega": "m", "giga": "g"}
# A unit stands apart from other letters, or follows a small one as in WindMW. EUR/MWh is none.
_UNIT = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[kMG]W))(?<!/)(?<!/ )(?<!per )"
    r"(?i:([kmgt]|kilo|mega|giga)w(?:atts?)?[- ]?(h|hrs?|hours?)?(?:el?|ac|dc)?(/h)?)(?![^\W\d_])"
    r"|(?<=[(\[_])(?i:()w(h)?())(?=[)\]]|$)"
)
_OTHER_UNIT = re.compile(
    r"[(\[]\s*(%|p\.?u\.?|h?pa|deg|°?[cf]|[km]?va?r?|mph|knots|[€$£].*|"
    r"[^()\[\]]*/\s*(?:s|h|m2|m²|m\^2|[km]wh?))\s*[)\]]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unit:
    """`name` is None if the file gives none. `doubt` says why MW cannot be worked out."""

    name: str | None
    doubt: str | None = None

    def to_megawatts(self, slot_hours: float | None) -> float:
        """Return the factor from this unit to MW."""
        if self.doubt:
            raise ValueError(self.doubt)
        name = (self.name or "MW").lower()
        factor = _MEGAWATTS[name.partition("w")[0]]
        if not name.endswith("h"):
            return factor
        if slot_hours is None:
            raise ValueError(f"Readings in {self.name} need a slot length; give --slot-minutes.")
        return factor / slot_hours


def _units_in(text: str) -> set[str]:
    units = set()
    for match in _UNIT.finditer(text):
        prefix, hours, per_hour = match.groups()[:3] if match[1] else match.groups()[3:]
        prefix = _PREFIXES.get(prefix.lower(), prefix.lower())
        energy = "h" if hours and not per_hour else ""
        units.add(f"{prefix if prefix == 'k' else prefix.upper()}W{energy}")
    return units


def is_unit(text: str) -> bool:
    """Tell whether a cell holds a unit and nothing else."""
    bracketed = f"({text.strip('()[] ')})"
    return bool(_OTHER_UNIT.fullmatch(bracketed)) or _UNIT.sub("", bracketed) == "()" != bracketed


def find_unit(name: str, below: Sequence[str], remarks: Sequence[str], notes: list[str]) -> Unit:
    """Find the unit in the column's name or the cells `below` it; `remarks` are the title lines."""
    header = " ".join([name, *(f"({cell.strip('()[] ')})" for cell in below if cell)])
    units = _units_in(header)
    if len(units) == 1:
        return Unit(units.pop())
    other = _OTHER_UNIT.search(header)
    mentions = [remark for remark in remarks if _units_in(remark) - {"MW"}]
    if units:
        problem = f"Column {name!r} names the units {' and '.join(sorted(units))}"
    elif other:
        problem = f"Column {name!r} is in {other[1]}, which is no unit of power"
    elif mentions:
        problem = f"Column {name!r} names no unit, but the file says {shorten(mentions[0])}"
    else:
        notes.append(f"{name!r} names no unit, so it is taken as MW; --unit changes that.")
        return Unit(None)
    doubt = f"{problem}; to use it as power, give its unit with --unit."
    notes.append(doubt)
    return Unit(other[1] if other and not units else None, doubt)
