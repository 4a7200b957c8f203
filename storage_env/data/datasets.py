"""The built-in data sets, read and predicted as a user's file is. See docs/built-in-data.md."""

from functools import cache
from typing import NamedTuple

import numpy as np

from storage_env.checks import Floats
from storage_env.data.download import PublishedFile, fetch
from storage_env.data.net import scale_to_share
from storage_env.data.predictor import PAPER_LAGS, linear_prediction
from storage_env.data.reader import Reading, read, read_columns
from storage_env.data.timescales import block_means
from storage_env.processes.replay import Replay, local_clock

_GITHUB = "https://raw.githubusercontent.com"
_RTS_WIND = (
    f"{_GITHUB}/GridMod/RTS-GMLC/bbadcf8b863b4e5d1809d8a579c1e9e468886e4b"
    "/RTS_Data/timeseries_data_files/WIND"
)
WIND_ACTUAL = PublishedFile(
    "rts-gmlc/REAL_TIME_wind.csv",
    f"{_RTS_WIND}/REAL_TIME_wind.csv",
    "fc88ecb030cec9e60a796dae9c6139855640c0fca1aa7cc76e821de24d38efb4",
)
WIND_DAY_AHEAD = PublishedFile(
    "rts-gmlc/DAY_AHEAD_wind.csv",
    f"{_RTS_WIND}/DAY_AHEAD_wind.csv",
    "6a1a8dc7d10a518523b3b319902ecc1ca1c400223832b26c6edb3a6e69d01dbc",
)
CAISO_GENERATION = PublishedFile(
    "caiso/CISO_2019_clean.csv",
    f"{_GITHUB}/carbonfirst/DACF/bde62273135703c731090552436a36b464aa97ef"
    "/data/CISO/fuel_forecast/CISO_2019_clean.csv",
    "f336dc41eefdb2f991d4547dd65287b91d3e62418c72cc9fe5549ecac1f1dbd6",
)
CAISO_DEMAND = PublishedFile(
    "caiso/CISO.csv",
    f"{_GITHUB}/truggles/EIA_Cleaned_Hourly_Electricity_Demand_Data"
    "/b80145df5f92aba56c52ed45281831b93543fb3b/data/release_2020_Oct/balancing_authorities/CISO.csv",
    "b7a5e0e9358fa9f389338fbc7e1714df70fffe6cb0267a1b8c819aacc7988121",
)
_CITYLEARN = (
    f"{_GITHUB}/intelligent-environments-lab/CityLearn/b8bad3141f5efca1a78ed94090af1820b541e467"
    "/data/datasets/citylearn_challenge_2022_phase_all"
)
HOME_METERS = PublishedFile(
    "citylearn/Building_11.csv",
    f"{_CITYLEARN}/Building_11.csv",
    "c836eed05a64c8d1b1b1e01292f0dd1c4e41f884b5567020a8047af98fe506c9",
)
HOME_TARIFF = PublishedFile(
    "citylearn/pricing.csv",
    f"{_CITYLEARN}/pricing.csv",
    "bb94629d83146658c38015ebf8dade815c2557cd8a6c1abb7e1edc5012a483c6",
)
_SMARD_EXPORT = "Day-ahead_prices_202301010000_202501010000_Hour.csv"
MARKET_PRICES = PublishedFile(
    f"smard/{_SMARD_EXPORT}",
    f"{_GITHUB}/imakaash/webAutomation/c6eb538bfe4a7716c8b03b5f995218f9b0c47f8d"
    f"/data/{_SMARD_EXPORT}",
    "346b18b1c1eb5e80487649d65a85779f311c43d9811c5e6b56ec783f4b5aa666",
)

HOME_SOLAR_KW = 5
WIND_PLANTS = ("309_WIND_1", "317_WIND_1", "303_WIND_1", "122_WIND_1")
# Mean wind over mean load in the paper's CAISO example.
PAPER_WIND_SHARE = 25_624 / 27_232


class WindSeries(NamedTuple):
    """RTS-GMLC wind, summed over its four plants, for the year 2020.

    Attributes:
        power: The MW in each slot, which is `slot_hours` long.
        test_start: The index of the first slot of 1 September.
    """

    power: Floats
    slot_hours: float
    test_start: int


class CaisoSeries(NamedTuple):
    """Hourly CAISO wind and load, from 2019 to June 2020 in UTC.

    Attributes:
        wind, load: In MW, as metered. Δ = `wind_scale`·wind − load.
        test_start: The index of the first slot of 2020.
    """

    wind: Floats
    load: Floats
    wind_scale: float
    test_start: int


def wind_actual() -> WindSeries:
    """Return the actual wind power as a `WindSeries`, in five-minute slots."""
    return _plants(WIND_ACTUAL)


def wind_day_ahead() -> WindSeries:
    """Return the day-ahead forecast as a `WindSeries`, in hourly slots."""
    return _plants(WIND_DAY_AHEAD)


def wind_power() -> WindSeries:
    """Return the actual wind power as a `WindSeries`, in the paper's ten-minute slots."""
    actual = wind_actual()
    return WindSeries(block_means(actual.power, 2), 2 * actual.slot_hours, actual.test_start // 2)


def wind_prediction() -> Floats:
    """Return the linear prediction of each slot of `wind_power` in MW, NaN for the first six."""
    series = wind_power()
    return linear_prediction(series.power, series.test_start)


@cache
def wind() -> Replay:
    """Return the source of Wind-v0: actual less predicted wind power, in MW."""
    series = wind_power()
    return Replay(
        (series.power - wind_prediction())[PAPER_LAGS:],
        slot_hours=series.slot_hours,
        test_start=series.test_start - PAPER_LAGS,
        recipe={"kind": "wind"},
        start="2020-01-01T01:00:00",  # The first hour is the predictor's history.
    )


@cache
def caiso_series() -> CaisoSeries:
    """Return the wind and the load behind Caiso-v0, as a `CaisoSeries`."""
    generation = read(fetch(CAISO_GENERATION), "wind", time="UTC time")
    demand = read(fetch(CAISO_DEMAND), "cleaned demand (MW)", timezone="UTC")
    power, load = (
        _read_only(one.megawatts[_slot(one, "2019-01-01") : _slot(one, "2020-07-01")])
        for one in (generation, demand)
    )
    test_start = _slot(demand, "2020-01-01") - _slot(demand, "2019-01-01")
    return CaisoSeries(
        power, load, scale_to_share(power, load, PAPER_WIND_SHARE, test_start), test_start
    )


@cache
def caiso() -> Replay:
    """Return the source of Caiso-v0: scaled wind less load in MW, with the hour in UTC."""
    series = caiso_series()
    return Replay(
        series.wind_scale * series.wind - series.load,
        slot_hours=1,
        test_start=series.test_start,
        first_hour=0,
        recipe={"kind": "caiso"},
        start="2019-01-01T00:00:00+00:00",
    )


@cache
def home() -> Replay:
    """Return the source of Home-v0: a home's solar power less its load in kW, with its tariff."""
    solar, load = read_columns(
        fetch(HOME_METERS), ["solar_generation", "non_shiftable_load"], time="none"
    )
    return Replay(
        # The file gives solar power in W for each kW of panels.
        HOME_SOLAR_KW * solar.values / 1000 - load.values,
        slot_hours=1,
        test_start=5840,
        first_hour=23,
        recipe={"kind": "home"},
        prices=read(fetch(HOME_TARIFF), "electricity_pricing").values,
        power_unit="kW",
        currency="$",
        start="2016-07-31T23:00:00",  # The file names no year, and 2016 fits its weekdays.
    )


@cache
def market() -> Replay:
    """Return the source of Market-v0: German day-ahead prices in €/MWh, with Δ = 0."""
    prices = read(
        fetch(MARKET_PRICES), "Germany/Luxembourg", time="Start date", timezone="Europe/Berlin"
    )
    assert prices.local_starts is not None
    return Replay(
        np.zeros_like(prices.values),
        slot_hours=1,
        test_start=_slot(prices, "2024-01-01"),
        first_hour=0,
        recipe={"kind": "market"},
        prices=prices.values,
        power_unit="MW",
        currency="€",
        **local_clock(prices.local_starts, 1, prices.utc_offset),
    )


@cache
def _plants(file: PublishedFile) -> WindSeries:
    plants = read_columns(fetch(file), WIND_PLANTS)
    power = np.sum([plant.megawatts for plant in plants], axis=0)
    assert plants[0].slot_hours is not None
    return WindSeries(_read_only(power), plants[0].slot_hours, _slot(plants[0], "2020-09-01"))


def _slot(reading: Reading, date: str) -> int:
    assert reading.starts is not None
    return int(np.searchsorted(reading.starts, np.datetime64(date)))


def _read_only(values: Floats) -> Floats:
    """Protect an array that the cache hands to every caller."""
    values.flags.writeable = False
    return values
