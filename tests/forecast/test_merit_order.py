import numpy as np
import pytest
from scipy.optimize import linprog

from leitwarte.features.forecasts.fleet_table import read_fleet
from leitwarte.forecast.merit_order import MeritOrder, Station, grouped, stations_of
from leitwarte.model.errors import InputError
from leitwarte.model.forecast_settings import MeritOrderSettings

SURPLUS = [[0.1, 0], [0.4, -30], [1, -200]]


def settings(zones, fleet=__file__, **more):
    zones = {name: {"load": "load", **keys} for name, keys in zones.items()}
    return MeritOrderSettings(fleet=fleet, zone=next(iter(zones)), zones=zones, **more)


def station(zone, capacity_mw, cost, kind="gas", **more):
    return Station(
        name="x", zone=zone, type=kind, capacity_mw=capacity_mw, cost_eur_per_mwh=cost, **more
    )


def by_linear_programme(fleet, transfers, load_mw, renewables_mw):
    """Least cost, with each zone's price as the dual of its balance."""
    unit = np.eye(len(load_mw))
    columns, first_mw = [], renewables_mw.copy()
    for each in fleet:
        available_mw = 0.9 * each.capacity_mw * (1 - each.outage_rate)
        first_mw[int(each.zone)] += each.must_run * available_mw
        columns.append(
            (each.cost_eur_per_mwh, (1 - each.must_run) * available_mw, unit[int(each.zone)])
        )
    for zone, row in enumerate(unit):
        columns.append((4000, None, row))
        columns += [
            (price, share * first_mw[zone], row)
            for share, price in ((0.1, 0), (0.3, -30), (0.6, -200))
        ]
    columns += [(0, mw, unit[b] - unit[a]) for (a, b), mw in transfers.items()]
    costs, limits, rows = zip(*columns, strict=True)
    bounds = [(0, limit) for limit in limits]
    return linprog(costs, A_eq=np.array(rows).T, b_eq=load_mw, bounds=bounds).eqlin.marginals


def test_prices_of_random_coupled_zones_equal_those_of_a_linear_programme():
    random, seen, splits = np.random.default_rng(11), set(), 0
    for _ in range(150):
        count = int(random.integers(1, 13))
        fleet = [
            station(
                *(str(random.integers(count)), random.uniform(50, 500), random.integers(5, 60)),
                outage_rate=random.uniform(0, 0.2),
                must_run=random.choice([0, 0, 0.4, 1]),
            )
            for _ in range(6 * count)
        ]
        pairs = [(a, b) for a in range(count) for b in range(count) if a != b]
        transfers = {pair: random.uniform(0, 400) for pair in pairs if random.random() < 0.3}
        zones = {
            str(zone): {"export_mw": {str(b): mw for (a, b), mw in transfers.items() if a == zone}}
            for zone in range(count)
        }
        load_mw, renewables_mw = random.uniform(100, 2500, count), random.uniform(0, 1200, count)
        cleared = MeritOrder(settings(zones, surplus=SURPLUS), fleet).clear(load_mw, renewables_mw)
        expected = by_linear_programme(fleet, transfers, load_mw, renewables_mw)
        assert cleared.eur_per_mwh == pytest.approx(expected, abs=1e-6)
        assert cleared.export_mw.sum() == pytest.approx(0, abs=1e-4)
        seen |= set(cleared.eur_per_mwh)
        splits += 1 < len(set(cleared.eur_per_mwh)) < count
    assert seen > {-200, -30, 0, 4000}
    assert splits > 50


@pytest.mark.parametrize(("border_mw", "prices"), [(0, [20, 80]), (50, [20, 80]), (500, [20, 20])])
def test_zones_have_one_price_until_their_border_is_full(border_mw, prices):
    zones = {"a": {"export_mw": {"b": border_mw}}, "b": {}}
    order = MeritOrder(settings(zones), [station("a", 1000, 20), station("b", 1000, 80)])
    cleared = order.clear(np.array([300.0, 200.0]), np.zeros(2))
    assert cleared.eur_per_mwh.tolist() == prices
    assert cleared.export_mw[0] == pytest.approx(min(border_mw, 200))


def test_a_small_zone_gets_scaled_groups_and_a_large_one_scaled_stations():
    fleet = [station("a", 100, 50), station("a", 300, 50.2), station("a", 100, 50.4)]
    fleet.append(station("a", 500, 50.1, "coal"))
    assert len(grouped(fleet, 0.3)) == 3
    zones = {
        name: {"like": "a", "capacity_mw": {"Gas": mw}} for name, mw in (("s", 50), ("l", 900))
    }
    small, large = (stations_of(name, settings(zones), fleet) for name in zones)
    assert [each.capacity_mw for each in small] == pytest.approx([40, 10])
    assert [each.cost_eur_per_mwh for each in small] == pytest.approx([50.15, 50.4])
    assert [each.capacity_mw for each in large] == pytest.approx([180, 540, 180])


def test_a_fleet_table_as_a_german_spreadsheet_saves_it(tmp_path):
    text = "Name;Type;Capacity MW;cost_eur_per_mwh;Betreiber\r\nBlock Süd;Gas;1.200,5;80,25;X\r\n"
    (tmp_path / "fleet.csv").write_text(text, "utf-8-sig")
    (found,) = read_fleet(settings({"a": {}}, tmp_path / "fleet.csv"))
    assert found == station("a", 1200.5, 80.25).model_copy(update={"name": "Block Süd"})


@pytest.mark.parametrize(
    ("titles", "row", "fault"),
    [
        (
            "outage_rate",
            "a,gas,100,50,12",
            "line 2: a.outage_rate: must be less than or equal to 1",
        ),
        ("outage_rates", "a,gas,100,50,0.1", "did you mean outage_rate?"),
        ("zone", "a,gas,100,50,FR", r"line 2: a.zone: there is no \[merit_order.zones.FR\]"),
        ("zone", "a,gas,100,,DE", "line 2: a.cost_eur_per_mwh: is required"),
        ("zone", "", "there is no station"),
    ],
)
def test_faults_of_the_fleet_table_name_their_place(tmp_path, titles, row, fault):
    (tmp_path / "fleet.csv").write_text(f"name,type,capacity_mw,cost_eur_per_mwh,{titles}\n{row}\n")
    with pytest.raises(InputError, match=fault):
        read_fleet(settings({"DE": {}}, tmp_path / "fleet.csv"))
