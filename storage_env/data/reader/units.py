"""The unit of a column: what the file says of it is either fully understood or a doubt."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from storage_env.data.reader import unit_words
from storage_env.data.reader.cells import UNREADABLE, shorten
from storage_env.data.reader.decoding import UNKNOWN_ENCODING, fold
from storage_env.data.reader.unit_words import SCALING, UNIT_IN_TEXT, Size, normal

POWER_UNITS = {"MW": Size(1.0), "kW": Size(1e-3)}
UNIT_HEADING = re.compile(
    r"(?:value.?|(?:mess|maß))?(?:units?(?: of measure\w*)?|uom|einheit|eenheid|unit[ée]s?|unità"
    r"|unidad(?:es?)?|enhe[dt]|yksikkö|jednostka|jednotka|ед\.? ?изм\w*\.?|единиц\w+(?: измерения)?"
    r"|単位|单位|單位|단위)",
    re.IGNORECASE,
)
_DECLARED = re.compile(rf"(?<![a-z]){UNIT_HEADING.pattern}\s*[:=]\s*([^()\[\];]+)", re.IGNORECASE)
# A name that shares the unit's brackets, as in (MW; SCADA 12).
_TAG = re.compile(r"[;,] *([A-Z][A-Za-z]+[\w -]*)(?=[)\]])")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MONEY = r"(?:[€$£¥円元]|\b(?:eur|euro|usd|gbp|chf|[dns][oe]?k?k|ct|cents?|p|k?g|t|co2\w*))"
_PRICE = re.compile(rf"(?-i:(?!P\b)){_MONEY}\s*(?:/|per)\s*[kmg]wh?\b", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"%|\bm/s\b|\b(?:p\.?u|pct|percent|prozent|[kmgt]j|\w*joules?|[km]?cal|(?:mm)?btu|therms?|hp"
    r"|[km]?toe|[km]va(?:r?h?)|kv|amps?|m3|hz|h?pa|mph|knots)\b",
    re.IGNORECASE,
)
_SYMBOL = re.compile(r"deg|°?[cfav]|var?|ps|mu|[€$£].*|.*/\s*(?:s|h|m\^?2|[km]wh?)", re.IGNORECASE)
# Watts that the grammar did not take, as in kWp, WINDKW, "Power W" or "(kWh) per year".
_NEARLY_A_UNIT = re.compile(
    r"[kG]W(?![A-Z])|MW[a-z]|\bW\s*$|(?i:[kmg]wh|[kg]w\b|watt|\0\W*(?:per|pro|par|por)\b)"
    r"|(?<![\d.,])(?:10+|0[.,]0*1) ?\0"
)
# In round brackets, a name, a code or a year is a label: (Germany), (DE-LU), (2024).
_PROPER_NAME = re.compile(r"\((?:(?:[A-Z][a-zà-ÿ]{3,}|[A-Z]{2,}\d*|(?:19|20)\d\d)[- ]?)+\)")


@dataclass(frozen=True)
class Unit:
    """`name` is None if the file gives none. `doubt` says why `size` is no more than a guess."""

    name: str | None
    doubt: str | None = None
    size: Size = Size(1.0)  # noqa: RUF009

    def to_megawatts(self, slot_hours: float | None) -> float:
        """Return the factor from this unit to MW."""
        if self.doubt:
            raise ValueError(self.doubt)
        if not self.size.energy:
            return self.size.megawatts
        if slot_hours is None:
            raise ValueError(f"Readings in {self.name} need a slot length; give --slot-minutes.")
        return self.size.megawatts / slot_hours


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Tell whether a cell holds a unit and nothing else."""
    phrase = normal(text[:100]).strip("()[] ")
    other = any(form.fullmatch(phrase.rstrip(".")) for form in (_OTHER_UNIT, _SYMBOL))
    return other or ((not phrase[:1].isdigit() or "000" in phrase) and bool(stated_size(phrase)))


def is_price(name: str) -> bool:
    """Tell whether a heading gives money for a unit of energy."""
    return bool(_PRICE.search(normal(name)))


def stated_size(phrase: str, slot_hours: float | None = None) -> Size | None:
    """Return the size of a unit that stands alone, as in a cell or after --unit."""
    rest, *periods = unit_words.take_periods(re.sub(r"[()\[\]]", " ", normal(phrase)))
    return _for_period(unit_words.size_of(rest), *periods, slot_hours=slot_hours)


def _for_period(
    size: Size | None, rates: set[float], spans: set[float], *, slot_hours: float | None
) -> Size | None:
    """Energy per period is a power. Any other span of time must be that of a slot."""
    if size and size.energy and len(rates) == 1:
        return Size(size.megawatts / rates.pop())
    stated = rates | spans if size and size.energy else rates
    fits = all(math.isclose(hours, slot_hours or hours) for hours in stated)
    return size if fits else None


def sizes_in(text: str, slot_hours: float | None = None) -> set[Size | None]:
    """Return the units that a name or a remark gives, with None for any that is not understood."""
    text, *periods = unit_words.take_periods(normal(text[:1000]))
    text = _TAG.sub(lambda tag: tag[0] if is_unit(tag[1]) else f") ({tag[1]}", text)
    sizes: list[Size | None] = []

    def take(phrase: str) -> str:
        sizes.append(unit_words.size_of(phrase))
        return "\0"

    def bracket(match: re.Match[str]) -> str:
        phrase = match[1].strip()
        if not (unit_words.size_of(phrase) or UNIT_IN_TEXT.search(phrase)):
            return match[0]
        # (2.5 MW) and (100 kW) may be the size of a plant.
        if re.match(r"(?!10\^|1e|000|0[.,]0*1 |10*\W?000 ?k|10+ ?[kMG]?Wh)\d", phrase, re.I):
            return take("")
        return take(phrase)

    text = _DECLARED.sub(lambda match: take(match[1]), text)
    rest = UNIT_IN_TEXT.sub(lambda match: take(match[0]), _BRACKETS.sub(bracket, text))
    if SCALING.search(rest) or _NEARLY_A_UNIT.search(rest) or UNREADABLE in rest:
        sizes.append(None)
    return {_for_period(size, *map(set, periods), slot_hours=slot_hours) for size in sizes}


def _other_unit(name: str, has_unit: bool) -> str | None:
    """Return the part of a name that is, or may be, a unit of something other than power."""
    name = normal(name)
    if found := _PRICE.search(name) or (not has_unit and _OTHER_UNIT.search(name)):
        return found[0]
    for match in _BRACKETS.finditer(unit_words.take_periods(name)[0]):
        phrase = match[1].strip()
        label = has_unit or unit_words.is_label(phrase) or _PROPER_NAME.fullmatch(match[0])
        if not label or (is_unit(phrase) and not stated_size(phrase)):
            return phrase
    return None


def find_unit(
    name: str,
    cells: Iterable[str],
    remarks: Sequence[str],
    hints: Sequence[str],
    slot_hours: float | None,
    usual: Size,
    notes: list[str],
) -> Unit:
    """Find a column's unit in its name or the `cells` that give it, or else in the `remarks`.

    `hints` are text that may or may not be about this column: they can only raise a doubt.
    """
    said = {name: sizes_in(name, slot_hours)}
    said |= {cell: {stated_size(cell, slot_hours)} for cell in cells}
    own = any(said.values())
    other = _other_unit(name, own)
    in_remarks = {text: sizes_in(_PRICE.sub("", text), slot_hours) for text in {*remarks, *hints}}
    for text in remarks:
        # Against a column's own unit, only a remark that speaks for all columns counts.
        general = _DECLARED.search(normal(text)) or re.search(r"(?i)\b(all|values)\b", text)
        if not own or (general and len(in_remarks[text]) == 1) or SCALING.search(normal(text)):
            said[text] = in_remarks[text]
    if not any(said.values()):
        said |= {text: {None} for text in hints if in_remarks[text] - {usual}}
    said = {text: sizes for text, sizes in said.items() if sizes}
    sizes = set().union(*said.values())
    guess = next(filter(None, (size for each in said.values() for size in each)), usual)
    if not (said or other):
        notes.append(
            f"{name!r} names no unit, so it is taken as {usual.name}; --unit changes that."
        )
        return Unit(None, size=usual)
    if sizes == {guess} and not other:
        source = next(iter(said))
        if source != name or fold(guess.name) not in fold(name):
            notes.append(f"{name!r} is in {guess.name}, going by {shorten(source)}.")
        return Unit(guess.name, size=guess)
    unclear = [text for text in said if None in said[text]]
    if other:
        problem = f"Column {name!r} is in {other!r}, which is not a known unit of power"
    elif unclear:
        problem = f"The unit of {name!r} is not clear from {shorten(unclear[0], 100)}"
    else:
        names = sorted(size.name for size in sizes if size)
        problem = f"For {name!r}, the file names the units {' and '.join(names)}"
    doubt = f"{problem}; to use it as power, give its unit with --unit."
    if is_price(name):
        doubt = f"Column {name!r} is a price; name it with --price, or give --unit if it is power."
    doubt = UNKNOWN_ENCODING if UNREADABLE in doubt else doubt
    notes.append(doubt)
    return Unit(other, doubt, guess)
