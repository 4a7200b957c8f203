"""Whether a table's stamps mark the starts of its slots or their ends."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from storage_env.data.reader.options import as_names
from storage_env.data.reader.pieces import Piece
from storage_env.data.reader.stamps import DAY, HOUR
from storage_env.data.reader.timeline import Timeline

_SIGN = "run from one slot after midnight to midnight, as the ends of slots do"


def with_slot_ends(
    pieces: Sequence[Piece], timelines: Sequence[Timeline], asking: bool
) -> Iterator[Timeline]:
    """Go by the user, then by the heading, then by stamps that run up to midnight.

    Hourly ones may also be starts from a zone an hour away, so beside other tables it asks.
    """
    signs = list(map(_runs_to_midnight, timelines))
    for piece, one, sign in zip(pieces, timelines, signs, strict=True):
        stated = as_names(piece.options.stamps)
        ending = stated == ("end",) if stated else bool(one.clock and one.clock.ending)
        if sign and not (stated or ending):
            ending = (one.step or 0) < HOUR
            option = f"--stamps {piece.file}:" if piece.file else "--stamps "
            if asking and not ending and not all(signs):
                place = piece.file or "one table"
                raise ValueError(
                    f"The times in {place} {_SIGN}; give {option}end or {option}start."
                )
            other = f"if they are not, give {option}start" if ending else f"if so, give {option}end"
            piece.notes.append(f"The times {_SIGN}; {other}.")
        if ending and one.clock:
            piece.notes.append("Each time is taken as the end of its slot.")
        yield replace(one, clock=one.clock and replace(one.clock, ending=ending))


def _runs_to_midnight(timeline: Timeline) -> bool:
    clock, step = timeline.clock, timeline.step
    if not (clock and clock.measured and step) or clock.counted or clock.interval:
        return False
    first, last = clock.times.min(), clock.times.max()
    from_utc = clock.offsets is not None and clock.offsets[clock.times.argmin()] == step
    return bool(first % DAY == step and last % DAY == 0 and not from_utc)
