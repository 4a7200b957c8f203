"""Prices from a file: their unit as the file gives it, and their values in the task's unit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from storage_env.checks import Floats
from storage_env.data.reader import Reading, read_columns
from storage_env.data.reader.cells import UNREADABLE, listed
from storage_env.data.reader.decoding import UNKNOWN_ENCODING
from storage_env.data.reader.inputs import Paths
from storage_env.data.reader.unit_words import SCALING, UNIT_IN_TEXT, Size, normal, size_of
from storage_env.data.reader.units import POWER_UNITS, Unit

_SIGNS = {"eur": "€", "euro": "€", "euros": "€", "usd": "$", "us$": "$", "gbp": "£"}
_CURRENCY = re.compile(
    r"(?<![^\W\d])(?:(?:us|au?|ca?|nz|r)\$|euros?|kr|zł|kč|rs|руб"
    r"|eur|usd|gbp|chf|[dsn][koe]k|pln|czk|huf|ron|aud|nzd|cad|jpy|cny|inr|brl|zar)(?![^\W\d])"
    r"|[$€£¥₹₩円元]",
    re.IGNORECASE,
)
# Each hundredth, with the currency that it implies.
_HUNDREDTHS = {
    "ct|cts|snt|eurocents?|eurct": "€",
    "p|pence": "£",
    "[öø]re": "kr",
    "c|¢|cents?|centimes?|c[eé]ntimos?": None,
}
_CENTS: dict[str | None, str] = {"€": "ct", "£": "p", "kr": "öre"}
_PER = r"(?:/|\b(?:per|pro|par|por|je)\b)"
# Words that may stand before "per MWh" without changing the amount.
_NEUTRAL = re.compile(r"(?i)\w*(?:prices?|preis|prijs|prix|precio|pris|rate|tariff?|cost)|currency")


class PriceUnit(NamedTuple):
    """A price as written is so many `cents`, or else whole `currency`, for `megawatt_hours`."""

    currency: str | None = None
    cents: bool = False
    megawatt_hours: float | None = None

    @property
    def name(self) -> str | None:
        """Such as €/MWh, or None if no unit of energy is known."""
        if self.megawatt_hours is None:
            return None
        energy = Size(self.megawatt_hours, energy=True).name
        if self.cents:
            return f"{_CENTS.get(self.currency, 'cents')}/{energy}"
        return f"{self.currency}/{energy}" if self.currency else f"per {energy}"


def parse_price_unit(text: str) -> PriceUnit | None:
    """Return as much of a unit as the text gives, or None if it has a part that is not known."""
    text = normal(re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})", " ", text))
    # After "in", the grammar of units would take the currency for a multiplier.
    energies = list(UNIT_IN_TEXT.finditer(re.sub(r"(?i)\b(in|en|в) ", r"\1_", text)))
    sizes = {size_of(found[0]) for found in energies}
    before = text[: energies[0].start()] if energies else text
    currencies = {_SIGNS.get(name.lower(), name) for name in _CURRENCY.findall(text)}
    cents = _hundredths_in(before)
    if not currencies or "ct" in cents:  # Beside dollars, CT is Connecticut.
        currencies |= set(filter(None, cents.values()))
    if len(currencies) > 1 or len(sizes) > 1 or SCALING.search(text) or UNREADABLE in text:
        return None
    currency = next((name.upper() if len(name) == 3 else name for name in currencies), None)
    if not sizes:
        other = cents or re.search(rf"(?i)(?:{_CURRENCY.pattern}) ?{_PER}|%|wh", text)
        return None if other else PriceUnit(currency)
    size = sizes.pop()
    if size is None or not size.energy or re.search(r"\d ?$|\b[kKM][$€£]|\bC€", before):
        return None
    if not (currency or cents):
        last = re.search(rf"(?i)([^\W\d]*)[ .(\[]*{_PER} ?$", before)
        if last and re.fullmatch("[A-Z]{3}", last[1]):
            currency = last[1]
        elif not (last and (not last[1] or _NEUTRAL.fullmatch(last[1]))):
            return None
    return PriceUnit(currency, bool(cents), size.megawatts)


def _hundredths_in(text: str) -> dict[str, str | None]:
    """Return each word for a hundredth, with the currency that it implies."""
    bracket = re.split(r"[(\[]", text)[-1]
    # A lone p or c is a unit only at the end of its phrase, or next to the currency or the energy.
    words = re.findall(
        r"[^\W\d]{2,}|¢|(?<![^\W\d])[pc](?=\.? ?(?:[)\]/€$]|per|$))",
        bracket if _CURRENCY.search(bracket) else text,
    )
    return {
        word.lower(): implied
        for word in words
        for pattern, implied in _HUNDREDTHS.items()
        if re.fullmatch(pattern, word.lower())
    }


def price_unit(reading: Reading, stated: str | None) -> PriceUnit:
    """Return the unit that the user states, or else that of the heading or of a remark."""
    if stated is not None:
        unit = parse_price_unit(str(stated))
        if not (unit and unit.megawatt_hours):
            raise ValueError(f"Unknown price unit {stated!r}; give one such as EUR/MWh or ct/kWh.")
        return unit
    units: dict[str, PriceUnit | None] = {}
    for heading, *remarks in reading.labels:
        unit = parse_price_unit(heading)
        found = {text: parse_price_unit(text) for text in remarks}
        whole = {text: each for text, each in found.items() if each and each.megawatt_hours}
        units |= whole if whole and unit and not unit.megawatt_hours else {heading: unit}
    if UNREADABLE in "".join(units):
        raise ValueError(UNKNOWN_ENCODING)
    unit, *others = set(units.values())
    if unit is None or others:
        raise ValueError(
            f"The unit of the price is not clear from {listed(units)}; give it with "
            "--price-unit, such as EUR/MWh or ct/kWh."
        )
    return unit


def slot_prices(
    readings: Mapping[str, Reading],
    stated: str | None,
    assumed: str,
    power_unit: str,
    notes: list[str],
) -> tuple[dict[str, Floats], str | None]:
    """Return each price in whole currency for an hour of `power_unit`, and that currency.

    A price that names no unit of energy is for an hour of the power unit `assumed`.
    """
    prices, currencies = {}, set()
    for role, reading in readings.items():
        unit = price_unit(reading, stated)
        energy = unit.megawatt_hours or POWER_UNITS[assumed].megawatts
        divisor = energy / POWER_UNITS[power_unit].megawatts * (100 if unit.cents else 1)
        prices[role] = values = reading.values / divisor
        currencies |= {unit.currency} - {None}
        if not unit.megawatt_hours:
            notes.append(
                f"{reading.column!r} names no unit of energy, so it is taken as per {assumed}h; "
                "--price-unit changes that."
            )
        result = PriceUnit(unit.currency, megawatt_hours=POWER_UNITS[power_unit].megawatts)
        converted = f", converted from {unit.name}" if unit.name and divisor != 1 else ""
        notes.append(
            f"The {role} is {reading.column!r}{converted}: "
            f"{values.min():g} to {values.max():g} {result.name}."
        )
        if (lowest := reading.values.min()) in (-999, -9999):
            notes.append(f"If its {lowest:g} marks a missing value, give --missing={lowest:g}.")
    if len(currencies) > 1:
        raise ValueError(
            f"The price and the export price are in {' and '.join(sorted(map(str, currencies)))}; "
            "convert one, or give --price-unit if both have the same unit."
        )
    return prices, next(iter(currencies), None)


def read_price(
    path: Paths, column: str, stated: str | None, power_unit: str, options: Mapping[str, Any]
) -> Reading:
    """Read a price as written, with its unit, and with notes on what a task would make of it."""
    (reading,) = read_columns(path, ["none"], prices=[column], power_unit=power_unit, **options)
    notes = list(reading.notes)
    slot_prices({"price": reading}, stated, power_unit, power_unit, notes)
    return replace(reading, unit=Unit(price_unit(reading, stated).name), notes=tuple(notes))
