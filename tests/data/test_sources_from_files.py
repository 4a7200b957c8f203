import json
import subprocess
import sys

import numpy as np
import pytest

from storage_env.data import from_file, load
from storage_env.problem import problem_of

SMALL = """time,wind (kW),solar,load,wind forecast,load forecast
2021-05-20 23:00,1000,1,4,2,3
2021-05-20 23:30,3000,1,4,2,3
2021-05-21 00:00,5000,0,2,4,3
2021-05-21 00:30,7000,0,2,4,3
2021-05-21 01:00,9000,2,5,9,4
2021-05-21 01:30,9000,2,7,9,4
"""
BOTH = {"renewable": "wind", "load": "load"}


@pytest.mark.parametrize(
    ("options", "values", "test_start"),
    [
        ({"column": "wind"}, [1, 3, 5, 7, 9, 9], 4),
        ({"renewable": ["wind", "solar"], "load": "load"}, [-2, 0, 3, 5, 6, 4], 4),
        ({**BOTH, "resample_minutes": 60}, [-2, 4, 3], 2),
        ({**BOTH, "renewable_share": 2}, [-2.5, 0.5, 5.5, 8.5, 8.5, 6.5], 4),
        ({**BOTH, "forecast": "wind forecast"}, [-1, 1, 1, 3, 0, 0], 4),
        (
            {
                **BOTH,
                "forecast": "wind forecast",
                "load_forecast": "load forecast",
                "over_provision": 10,
            },
            [8, 10, 12, 14, 9, 7],
            4,
        ),
        ({"load": "load", "test_from": "2021-05-21"}, [-4, -4, -2, -2, -5, -7], 2),
        ({"column": "solar", "test_fraction": 0}, [1, 1, 0, 0, 2, 2], None),
    ],
)
def test_net_generation_by_hand_and_again_from_its_recipe(write, options, values, test_start):
    source = from_file(write(SMALL), **options)
    for one in (source, load(json.loads(json.dumps(source.recipe())))):
        assert (one.values.tolist(), one.test_start) == (values, test_start)
        assert one.slot_hours == options.get("resample_minutes", 30) / 60


def test_the_residual_drops_the_warm_up_and_moves_the_clock_and_the_split(write):
    rows = "".join(f"{n % 24},{7 + np.sin(0.3 * n):.12f}\n" for n in range(90))
    options = {"residual": True, "lags": 2, "lead_minutes": 180, "over_provision": 5}
    source = from_file(write("hour,wind\n" + rows), time_of_day=True, **options)
    np.testing.assert_allclose(source.values, np.full(86, 5), atol=1e-9)
    assert (source.first_hour, source.test_start) == (4, 56)


def test_a_recipe_finds_its_file_from_elsewhere_and_notices_a_change(write, monkeypatch, caplog):
    path = write(SMALL)
    monkeypatch.chdir(path.parent)
    recipe = from_file(path.name, "solar").recipe()
    assert "taken as MW" in caplog.text
    monkeypatch.chdir(path.parent.parent)
    write(SMALL.replace("1000,1", "1000,8"))
    with pytest.warns(UserWarning, match="has changed"):
        assert load(recipe).values[0] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "wind", "load": "load"}, "not both"),
        ({"colum": "wind"}, "did you mean 'column'"),
        ({**BOTH, "resample_minutes": 45}, "whole number of slots of 30 minutes, not 45"),
        ({**BOTH, "resample_minutes": 600}, "shorter than one slot"),
        ({**BOTH, "time": "none"}, "--slot-minutes"),
        ({**BOTH, "lead_minutes": 60}, "need --residual"),
        ({**BOTH, "over_provision": 5}, "needs --residual"),
        ({**BOTH, "residual": True, "fill": "linear"}, "the future"),
        ({**BOTH, "test_from": "2022-01-01"}, "by 2021-05-21T01:30"),
        ({**BOTH, "test_from": "May"}, "a date such as"),
        ({**BOTH, "test_fraction": 30}, r"test_fraction must be a number in \[0, 1\]"),
        ({**BOTH, "test_fraction": 0.01}, "leaves a split"),
    ],
)
def test_options_that_cannot_be_met_are_refused(write, options, message):
    with pytest.raises(ValueError, match=message):
        from_file(write(SMALL), **options)


PRICED = """time,wind (kW),price (EUR/MWh),air (°C)
2021-05-20 22:00,1000,-10,4
2021-05-20 22:30,3000,30,6
2021-05-20 23:00,5000,-5,8
2021-05-20 23:30,7000,-7,10
2021-05-21 00:00,9000,0,0
2021-05-21 00:30,9000,2,2
"""


def test_a_price_and_observed_columns_are_averaged_but_never_scaled(write):
    options = {"price": "price", "observe": ["air", "wind"], "resample_minutes": 60}
    source = from_file(write(PRICED), "wind", unit="GW", **options)
    for one in (source, load(json.loads(json.dumps(source.recipe())))):
        assert one.prices.tolist() == [10, -6, 1]
        observed = {name: values.tolist() for name, values in one.observed.items()}
        assert observed == {"air (°C)": [5, 9, 1], "wind (kW)": [2000, 6000, 9000]}


def test_a_price_keeps_its_slot_when_the_predictor_drops_the_first_ones(write):
    rows = "".join(f"{n % 24},{np.sin(0.3 * n):.9f},{n}\n" for n in range(90))
    source = from_file(write("hour,wind,price\n" + rows), residual=True, lags=2, price="price")
    assert (source.prices.tolist(), source.start_hour) == (list(range(2, 90)), 2)


def test_hourly_prices_follow_the_clock_of_the_file(write):
    source = from_file(write(PRICED), "wind", test_fraction=0)
    problem = problem_of("SingleBus-v0", source=source, price=list(range(24)))
    assert (source.first_hour, problem.prices.tolist()) == (None, [22, 22, 23, 23, 0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"price": "price"}, r"'price \(EUR/MWh\)' has a gap of 1 slot from 2021-05-20 23:00"),
        ({"observe": "price", "fill": "linear"}, "the future of 'price"),
        ({"observe": ["air", "AIR"]}, "one column twice"),
        ({"price": [1, 2]}, "names one column"),
    ],
)
def test_a_faulty_price_or_observed_column_is_refused(write, options, message):
    with pytest.raises(ValueError, match=message):
        from_file(write(PRICED.replace(",-5,", ",,")), "wind", **options)


def test_the_data_options_load_no_pandas():
    code = "import sys, storage_agents.cli.data_options; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
