"""Time the reader against pandas.read_csv with date parsing, on ten years of five-minute data."""

import csv
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from storage_env.data import read

ROUNDS = 9
FILES: dict[str, dict[str, object]] = {
    "clean, ISO times": {},
    "clean, ISO times in quotes": {"quoting": csv.QUOTE_NONNUMERIC},
    "clean, month-first times": {"date_format": "%m/%d/%Y %H:%M"},
}


def seconds(job: Callable[[], object]) -> float:
    """Return the CPU time of a job, which other work on the machine disturbs least."""
    start = time.process_time()
    job()
    return time.process_time() - start


def compare(name: str, path: Path, expected: np.ndarray, clean: Path | None = None) -> None:
    np.testing.assert_allclose(read(path, "wind").values, expected, rtol=1e-15)
    rounds = [
        (
            seconds(lambda: pd.read_csv(clean or path, parse_dates=["time"])),
            seconds(lambda: read(path, "wind")),
        )
        for _ in range(ROUNDS)
    ]
    megabytes = path.stat().st_size / 1e6
    plain, ours = map(statistics.median, zip(*rounds, strict=True))
    # Within each round, since a virtual machine's speed drifts.
    ratio = statistics.median(reader / pandas for pandas, reader in rounds)
    print(f"{name:<28}{megabytes:>5.0f}{plain:>12.2f}{ours:>12.2f}{ratio:>7.1f}")


def main() -> None:
    times = pd.date_range("2010-01-01", "2019-12-31 23:55", freq="5min", name="time")
    power = np.random.default_rng(0).uniform(0, 5000, (times.size, 2)).round(2)
    frame = pd.DataFrame(power, times, ["wind (MW)", "load (MW)"])
    print(f"{times.size:,} rows, pandas {pd.__version__}, median of {ROUNDS} rounds")
    print(f"{'file':<28}{'MB':>5}{'pandas (s)':>12}{'reader (s)':>12}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ten-years.csv"
        for name, settings in FILES.items():
            frame.to_csv(path, **settings)
            compare(name, path, power[:, 0])
        # pandas cannot read these as they stand, so it is timed on the clean file.
        frame.to_csv(path)
        clean, untidy = path.read_bytes(), path.with_name("untidy.csv")
        commas = clean.replace(b",", b";").replace(b".", b",")
        for name, content in {
            "a title": b"Wind and load\n\n" + clean,
            "a footer": clean + b"Source: the operator\n",
            "decimal commas": commas,
            "all three": b"Wind and load\n\n" + commas + b"Source: the operator\n",
        }.items():
            untidy.write_bytes(content)
            compare(name, untidy, power[:, 0], path)


if __name__ == "__main__":
    main()
