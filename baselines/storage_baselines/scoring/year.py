"""A year in money and energy, from means per slot. With a price, the cost is money per hour."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from storage_env.envs.rendering import amount
from storage_env.problem import Problem

HOURS = 8760


class Usage(NamedTuple):
    """An agent's mean powers, its probability of losing load, and the greatest G on a series."""

    generation: float
    loss: float
    exported: float
    curtailed: float
    discharge: float
    peak: float | None = None


@dataclass(frozen=True)
class Year:
    """What 8,760 hours like those scored come to.

    Attributes:
        bill: The whole cost, with `wear` and any penalty for lost load. Negative for an income.
        no_storage_bill, saving: The bill with no store, and how much less the agent's is.
        best_saving: The reference's saving, which on a series takes hindsight.
        imported, exported, curtailed: The energy, in MWh or kWh to match `power_unit`.
        full_cycles: The energy drawn from the store, over its capacity.
        peak_import: The greatest G on a series, in `power_unit`. None under a distribution.
        hours_replayed: The length of the series from which the year is scaled, or None.
        currency: The sign or code of the money, if known.
        notes: What a reader needs so as not to misread these figures.
    """

    bill: float
    no_storage_bill: float
    saving: float
    best_saving: float
    wear: float
    imported: float
    exported: float
    curtailed: float
    full_cycles: float
    peak_import: float | None
    hours_replayed: float | None
    currency: str | None
    power_unit: str
    notes: tuple[str, ...] = ()

    def money(self, value: float) -> str:
        """Return a `value` as text, with the decimals that the best saving or the bill needs."""
        bill = abs(self.no_storage_bill)
        return amount(value, self.best_saving if self.best_saving > 1e-4 * bill else bill)


def has_price(problem: Problem) -> bool:
    """Whether power is bought or sold at a price, so that the cost is money."""
    return problem.priced or problem.sells


def currency_of(problem: Problem) -> str | None:
    return getattr(problem.source, "currency", None)


def year_of(problem: Problem, usage: Usage, cost: float, least: float, without: float) -> Year:
    """From the costs of the agent, of the reference and of no storage."""
    system = problem.system
    drawn = HOURS * usage.discharge / system.discharge_efficiency
    capacity = problem.storage_capacity * problem.slot_hours
    year = Year(
        bill=HOURS * cost,
        no_storage_bill=HOURS * without,
        saving=HOURS * (without - cost),
        best_saving=HOURS * (without - least),
        wear=HOURS * system.wear_cost * usage.discharge,
        imported=HOURS * usage.generation,
        exported=HOURS * usage.exported,
        curtailed=HOURS * usage.curtailed,
        full_cycles=drawn / capacity if capacity else 0.0,
        peak_import=usage.peak,
        hours_replayed=None if problem.law else problem.series.size * problem.slot_hours,
        currency=currency_of(problem),
        power_unit=problem.power_unit,
    )
    return replace(year, notes=_notes(problem, usage, year))


def _notes(problem: Problem, usage: Usage, year: Year) -> tuple[str, ...]:
    system, days = problem.system, (year.hours_replayed or HOURS) / 24
    penalised = usage.loss and (system.loss_weight or system.unserved_cost)
    bill, weight = year.bill * days / 365, system.generation_weight
    scaled = (
        f"A year is {'extrapolated' if days < 365 else 'scaled'} from the {days:,.4g} days "
        f"replayed, whose bill was {amount(bill, abs(bill))}."
    )
    sentences = {
        "A negative bill is an income.": year.bill < 0,
        f"The bill includes {year.money(year.wear)} of wear.": system.wear_cost,
        "The bill includes the penalty for lost load.": penalised,
        f"The bill counts each price {weight:g} times, by generation_weight.": weight != 1,
        f"No price was given, so a {year.power_unit}h of import costs 1.": not problem.priced,
        scaled: not math.isclose(days, 365),
        "The best possible saving is a hindsight bound, which knows the whole series.": (
            not problem.law
        ),
    }
    return tuple(sentence for sentence, holds in sentences.items() if holds)
