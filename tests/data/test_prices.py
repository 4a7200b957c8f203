"""Prices from files: their units, a file of prices alone, kW, and the faults of price exports."""

import json

import pytest

from storage_env.data import from_file, load


def hourly(header, *columns):
    cells = enumerate(zip(*columns, strict=True))
    rows = [f"2021-05-20 {hour:02}:00;{';'.join(map(str, row))}" for hour, row in cells]
    return "\n".join([f"time;{header}", *rows]) + "\n"


@pytest.mark.parametrize(
    ("heading", "per_mwh", "currency"),
    [
        ("Zone [€/MWh] Original resolutions", 20, "€"),
        ("Day-ahead Price [EUR/MWh]", 20, "€"),
        ("price_eur_mwh", 20, "€"),
        ("PriceEUR/MWh", 20, "€"),
        ("SpotPriceDKK", 20, "DKK"),
        ("LBMP ($/MWHr)", 20, "$"),
        ("Price (MXN/MWh)", 20, "MXN"),
        ("Price per kWh", 20_000, None),
        ("Tariff ($/kWh)", 20_000, "$"),
        ("Preis in Euro pro kWh", 20_000, "€"),
        ("価格(円/kWh)", 20_000, "円"),
        ("Preis in ct/kWh", 200, "€"),
        ("Prix (c€/kWh)", 200, "€"),
        ("Unit rate (p/kWh)", 200, "£"),
        ("Pris (öre/kWh)", 200, "kr"),
        ("Rate (¢/kWh)", 200, None),
        ("Rate (USD cents per kWh)", 200, "$"),
        ("Usage c/kWh", 200, None),
        ("Zone C (EUR/MWh)", 20, "€"),
        ("Zone C €/MWh", 20, "€"),
        ("Pool price (C$/MWh)", 20, "C$"),
        ("LMP CT ($/MWh)", 20, "$"),
        ("DE/LU", 20, None),
    ],
)
def test_a_price_is_converted_by_its_heading(write, heading, per_mwh, currency):
    source = from_file(write(hourly(heading, [20, -10, 0])), price=heading)
    assert source.prices == pytest.approx([per_mwh, -per_mwh / 2, 0], rel=1e-15)
    assert (source.currency, source.values.tolist()) == (currency, [0, 0, 0])


@pytest.mark.parametrize(
    "heading",
    ["Load (kW)", "Use (kWh)", "€/MW", "$/MMBtu", "mills/kWh", "k€/MWh", "€/100 kWh", "Rate (p)"],
)
def test_a_unit_that_is_not_understood_must_be_stated(write, heading):
    path = write(hourly(heading, [20, 10, 0]))
    with pytest.raises(ValueError, match="--price-unit"):
        from_file(path, price=heading)
    assert from_file(path, price=heading, price_unit="p/kWh").prices[0] == pytest.approx(200)


@pytest.mark.parametrize(
    "content",
    [
        "Prices in ct/kWh\n" + hourly("price", [20, 10, 0]),
        hourly("price\n;ct/kWh", [20, 10, 0]),
        hourly("price;unit", [20, 10, 0], ["ct/kWh"] * 3),
        hourly("price", [20, 10, 0]) + "All prices in ct/kWh\n",
    ],
    ids=["title", "row", "column", "footer"],
)
def test_the_unit_may_stand_apart_from_the_heading(write, content):
    assert from_file(write(content), price="price").prices == pytest.approx([200, 100, 0])


def test_parts_in_different_units_and_mixed_currencies_are_refused(write):
    later = hourly("price (ct/kWh)", [1, 2, 3]).replace("05-20", "05-21")
    parts = [write(hourly("price (€/MWh)", range(24)), "a.csv"), write(later, "b.csv")]
    with pytest.raises(ValueError, match=r"not clear from 'price \(€/MWh\)', 'price \(ct/kWh"):
        from_file(parts, price="price")
    path = write(hourly("buy (€/MWh);sell (£/MWh)", [1, 2, 3], [1, 2, 3]))
    with pytest.raises(ValueError, match="are in £ and €"):
        from_file(path, price="buy", export_price="sell")


HOME = hourly(
    "solar (W);load;buy (ct/kWh);sell (EUR/MWh)", [0, 3000, 500], [1, 1, 2], [30, 25, 40], [80] * 3
)


def test_a_home_is_read_into_kilowatts_and_keeps_its_meaning_in_megawatts(write, caplog):
    columns = {"renewable": "solar", "load": "load", "price": "buy", "export_price": "sell"}
    source = from_file(write(HOME), power_unit="kW", **columns)
    recipe = json.loads(json.dumps(source.recipe()))
    for one in (source, load(recipe), load(recipe, "kW")):
        assert one.values.tolist() == [-1, 2, -1.5]
        assert (one.prices.tolist(), one.export_prices.tolist()) == ([0.3, 0.25, 0.4], [0.08] * 3)
        assert (one.power_unit, one.currency) == ("kW", "€")
    for said in ("'load' names no unit, so it is taken as kW", "0.25 to 0.4 €/kWh", "-1.5 to 2 kW"):
        assert said in caplog.text
    large = load(recipe, "MW")
    assert [*large.values, *large.prices] == pytest.approx([-1e-3, 2e-3, -1.5e-3, 300, 250, 400])


def test_what_names_no_unit_is_in_the_unit_of_the_task(write, caplog):
    recipe = from_file(write(hourly("net;price", [1, 2, 3], [4, 5, 6])), price="price").recipe()
    assert "taken as per MWh" in caplog.text
    source = load(recipe, "kW")
    assert (source.values.tolist(), source.prices.tolist()) == ([1, 2, 3], [4, 5, 6])


def test_an_earlier_recipe_takes_its_price_as_written(write):
    recipe = from_file(write(HOME), load="load", price="buy").recipe()
    assert load(recipe).prices == pytest.approx([300, 250, 400])
    old = load(recipe | {"version": 2}, "MW")
    assert (old.prices.tolist(), old.values.tolist()) == ([30, 25, 40], [-1, -1, -2])
    assert old.recipe() == recipe | {"version": 2}


@pytest.mark.parametrize(
    ("other", "column", "net"),
    [("South (€/MWh)", None, [0, 0, 0]), ("wind", None, [7, 8, 9]), ("volume", "none", [0, 0, 0])],
)
def test_one_column_buys_and_sells_with_or_without_power(write, other, column, net):
    path = write(hourly(f"North (€/MWh);{other}", [4, -5, 6], [7, 8, 9]))
    source = from_file(path, column, price="North", export_price="North")
    assert source.prices.tolist() == source.export_prices.tolist() == [4, -5, 6]
    assert source.values.tolist() == net


def test_zeros_fill_power_but_a_missing_price_is_the_last_one(write):
    path = write(hourly("solar;price", [1, "", 3, 4], [50, 60, "", 70]))
    source = from_file(path, "solar", price="price", fill="zero")
    assert (source.values.tolist(), source.prices.tolist()) == ([1, 0, 3, 4], [50, 60, 60, 70])


@pytest.mark.parametrize(
    ("cells", "currency"),
    [
        (["$1,200.50", "-$1.30", "($2.00)"], "$"),
        (["£ 1200.5", "£-1.3", "£(2)"], "£"),
        (["1.200,50 €", "-1,30\xa0€", "-2€"], "€"),
    ],
)
def test_currency_signs_in_cells_make_a_price_and_no_power(write, cells, currency):
    path = write(hourly("amount", cells))
    source = from_file(path, price="amount")
    assert (source.prices.tolist(), source.currency) == ([1200.5, -1.3, -2], currency)
    with pytest.raises(ValueError, match="not clear from"):
        from_file(path, "amount")


def test_a_price_taken_for_power_points_to_the_option(write):
    with pytest.raises(ValueError, match="is a price; name it with --price"):
        from_file(write(hourly("Zone (€/MWh)", [1, 2, 3])))


def test_a_price_of_minus_999_mentions_the_option(write, caplog):
    path = write(hourly("price", [50, -999, 60, 70]))
    with pytest.raises(ValueError, match="--missing none if its -999 is a reading"):
        from_file(path, price="price")
    assert from_file(path, price="price", missing="none").prices[1] == -999
    assert "give --missing=-999" in caplog.text
