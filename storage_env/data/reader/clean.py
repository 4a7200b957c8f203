"""A short cut for tables of nothing but ISO times and plain numbers, which pandas reads directly.

It makes no Python string for a cell, and is several times quicker for that. It gives up on
anything unusual, and leaves the explaining to the general path.
"""

import io
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from storage_env.checks import Floats
from storage_env.data.reader.clocks import Clock, named_clock
from storage_env.data.reader.grids import TextGrid
from storage_env.data.reader.layout import Layout
from storage_env.data.reader.numbers import has_plain_decimals, isolated_codes
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.stamps import DAY

_ISO_TIME = re.compile(
    r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|(?<=:\d\d:\d\d)[-+]\d\d:?\d\d)?"
)


def read_clean(
    layout: Layout, wanted: Sequence[int], roles: Mapping[int, str], options: ReadOptions
) -> tuple[Floats, Clock] | None:
    """Return the wanted columns and the clock, one row for each line, or None if in any doubt."""
    grid, width = layout.grid, len(layout.names)
    if not isinstance(grid, TextGrid) or grid.separator in (None, " ") or len(roles) != 1:
        return None
    if options.where or options.missing or options.decimal == "comma":
        return None
    (time,) = roles
    if not all(map(_ISO_TIME.fullmatch, layout.sample_of(time))):
        return None
    if not all(has_plain_decimals(layout.sample_of(i), grid.separator) for i in wanted):
        return None
    text = grid.text_from(layout.first_line)
    if b"#" in text or b"//" in text or len(layout.sample[0].cells) != width:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                io.BytesIO(text),
                sep=grid.separator,
                header=None,
                parse_dates=[time],
                date_format="ISO8601",
                dtype=dict.fromkeys(wanted, np.float64),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
            )
    except (ValueError, Warning):
        return None
    # pandas refuses a row with too many cells, so this count leaves none with too few.
    if text.count(str(grid.separator).encode()) != len(frame) * (width - 1):
        return None
    if b'"' in text and text.count(b"\n", 0, -1) != len(frame) - 1:
        return None  # A quoted cell runs over several lines.
    stamps, table = frame[time], np.array([frame[i].to_numpy() for i in wanted])
    if stamps.dtype.kind != "M" or stamps.hasnans or np.isinf(table).any():
        return None
    if any(isolated_codes(values) for values in table):
        return None
    zoned = stamps.dt.tz is not None
    # A zone that pandas keeps is one fixed offset, under which local time runs as evenly as UTC.
    local = stamps.dt.tz_localize(None) if zoned else stamps
    times = local.dt.as_unit("ms").astype(np.int64).to_numpy()
    if not -300 * 365 * DAY < times.min() <= times.max() < 300 * 365 * DAY:
        return None
    return table, named_clock([layout.names[time]], times, utc=zoned)
