"""The step between rows, where stamps are a little off it or a few rows lie in between."""

import numpy as np

from storage_env.data.reader.cells import Integers, Mask, counted, describe_lines
from storage_env.data.reader.stamps import HOUR, MINUTE, SECOND

_PARTS_OF_SIXTY = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])
_ROUND_STEPS = np.concatenate(
    [
        _PARTS_OF_SIXTY * SECOND,
        _PARTS_OF_SIXTY * MINUTE,
        np.array([1, 2, 3, 4, 6, 8, 12, 24]) * HOUR,
    ]
)
_MOST_LATENESS = 2 * MINUTE  # And a tenth of the step.
_LEAST_ON_GRID = 0.75


def usual_step(times: Integers) -> int | None:
    """Return the commonest distance between one row and the next."""
    steps = np.abs(np.diff(times))
    sizes, often = np.unique(steps[steps > 0], return_counts=True)
    return int(sizes[often.argmax()]) if sizes.size else None


def on_grid(
    times: Integers, present: Mask, lines: Integers, notes: list[str]
) -> tuple[Integers, Mask] | None:
    """Return the times rounded to a grid and the rows to keep, if that is needed and is safe."""
    ordered = np.sort(times, kind="stable")
    steps = np.diff(ordered)
    if not (steps := steps[steps > 0]).size:
        return None
    middle = np.quantile(steps, 0.5, method="higher")
    step = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / middle)).argmin()])
    slack = min(step / 10, _MOST_LATENESS)
    exact = not ((times - times[0]) % middle).any() and not times[0] % min(middle, MINUTE)
    if exact or abs(middle - step) > 2 * slack:
        return None
    centre = np.angle(np.exp(2j * np.pi * (times % step) / step).sum()) / (2 * np.pi) * step
    for phase in (0, times[0], round(centre / MINUTE) * MINUTE, round(centre / SECOND) * SECOND):
        slots = (times - phase + step // 2) // step
        errors = times - phase - slots * step
        near = np.abs(errors) <= (0 if phase == times[0] else slack)
        if near.mean() >= _LEAST_ON_GRID:
            break
    else:
        return None
    if (errors == 0).mean() >= _LEAST_ON_GRID:
        near &= (errors == 0) | ~np.isin(slots, slots[errors == 0])
    extra = present & ~near
    if not _are_strays(times[extra] - phase, slots[near], step):
        return None
    if (late := present & near & (errors != 0)).any():
        notes.append(
            f"Rounded {counted(late.sum(), 'stamp')} to the step of {step / MINUTE:g} minutes, "
            f"by up to {np.abs(errors[late]).max() / SECOND:g} seconds."
        )
    if extra.any():
        notes.append(
            f"Dropped {counted(extra.sum(), 'extra row')} off the step of {step / MINUTE:g} "
            f"minutes ({describe_lines(lines[extra])})."
        )
    return times - errors, near


def _are_strays(times: Integers, regular: Integers, step: int) -> bool:
    """Tell extra rows from a stretch of real data with a finer step or a shifted clock."""
    before, rest = np.divmod(times, step)
    beside_regular = np.isin(before, regular) | np.isin(before + 1, regular)
    recurring = np.isin(times + step, times)
    subdividing = np.isin(times + rest, times) & (step % np.maximum(rest, 1) == 0)
    return bool(beside_regular.all() and not (recurring | subdividing).any())
