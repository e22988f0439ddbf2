"""Bills from the readings that a daemon has stored."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest
import tomli_w

from leitwarte.billing.invoices import month_of
from leitwarte.billing.metering import held_energies
from leitwarte.features.billing.public import MonthSoFar, load_contract
from leitwarte.kernel.history import influx_settings
from leitwarte.kernel.loading import load_site
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT, Slots
from leitwarte_adapters.history import open_history
from tests.support.billing import ENERGIES, NOW, billed, csv, findings, rows, write_contract
from tests.support.servers import InfluxDB
from tests.support.sites import BERLIN

DAY = date(2012, 3, 1)
START = month_of(DAY, BERLIN).start
TOTAL = Decimal("510.55")
METER = {"file": None, "meter": "coupling"}


def recorded(folder, element="trafo:0:hv", skipped=(), **tables):
    """A site whose meter has read the reference case's powers every 20 s."""
    meters = [{"id": "coupling", "element": element}]
    (folder / "site.toml").write_text(
        tomli_w.dumps({"site": {"name": "s"}, "meters": meters, **tables})
    )
    site = load_site(folder / "site.toml")
    site.site.state_dir.mkdir()
    history = open_history("s", site.site.state_dir, influx_settings(site), 30, 1 << 24)
    for second in set(range(0, 12 * 900, 20)).difference(skipped):
        p_in, p_out, q_in, q_out = ENERGIES[second // 900]
        fields = {"p_kw": 4.0 * (p_in - p_out), "q_kvar": 4.0 * (q_in - q_out)}
        history.record("meter", "coupling", START + timedelta(seconds=second), fields)
    history.flush()
    return site, history


def the_day(folder, *connections, **keys):
    return billed(folder, *connections or [METER], site="site.toml", days=(DAY, DAY), **keys)


@pytest.mark.parametrize("is_thinned", [False, True])
def test_the_embedded_history_gives_the_reference_bill(tmp_path, is_thinned):
    _, history = recorded(tmp_path)
    if is_thinned:
        history.thin(NOW)
        assert len(history.read("meter", "coupling", START, NOW)) == 12
    history.close()
    bill = the_day(tmp_path)
    assert (bill.total, findings(bill)) == (TOTAL, [("gap", "A", "03:00", 84)])


def test_influxdb_gives_the_reference_bill(tmp_path):
    with InfluxDB(tmp_path / "influx") as server:
        recorded(tmp_path, influxdb={"url": server.url, "bucket": "b"})[1].close()
        assert the_day(tmp_path).total == TOTAL


def test_a_silent_meter_leaves_a_gap(tmp_path):
    recorded(tmp_path, skipped=range(920, 1800))[1].close()
    bill = the_day(tmp_path)
    assert (bill.total, findings(bill)[0]) == (TOTAL - Decimal("152.19"), ("gap", "A", "00:15", 1))


def test_a_meter_below_the_transformer_counts_the_other_way(tmp_path):
    recorded(tmp_path, "trafo:0:lv")[1].close()
    files = {"a.csv": csv(rows(start="2012-03-01 00:00"))}
    assert the_day(tmp_path, METER | {"id": "B"}, {}, files=files).total == 0
    assert the_day(tmp_path, METER | {"id": "B", "positive": "import"}, {}).total > TOTAL


def test_readings_are_weighted_by_time_and_reach_across_the_quarter_hour():
    times_s = START.timestamp() + np.array([-100.0, 300, 400, 1000, 1700])
    powers_kw = np.array([36.0, np.nan, 72, 0, 0])
    found = held_energies(times_s, powers_kw, Slots(START, 2), hold_s=600)
    assert found[0] == pytest.approx((36 * 400 + 72 * 500) / 3600)
    assert np.isnan(found[1])


def test_the_month_so_far_asks_only_for_what_it_lacks(tmp_path):
    site, history = recorded(tmp_path)
    asked = []

    def read(measurement, key, start, end):
        asked.append((start, end))
        return history.read(measurement, key, start, end)

    month = MonthSoFar(load_contract(write_contract(tmp_path, METER)), site, read)
    assert month.bill(START + SLOT / 2).total == 0
    assert month.bill(START + 4.5 * SLOT).total == Decimal("493.29")
    bill = month.bill(START + 12 * SLOT)
    assert (bill.total, bill.is_provisional) == (TOTAL, False)
    assert asked[-1] == (START + 2 * SLOT, START + 12 * SLOT)
    assert month.bill(START + timedelta(days=32)).total == 0
    history.close()


def test_what_is_absent_is_named(tmp_path):
    with pytest.raises(InputError, match="site: is required"):
        billed(tmp_path, METER)
    recorded(tmp_path)[1].close()
    with pytest.raises(InputError, match="did you mean coupling"):
        the_day(tmp_path, METER | {"meter": "copling"})
    with pytest.raises(InputError, match=r"no meter data .* from 2026-06-01 00:00 to 2026-06-15"):
        billed(tmp_path, METER, site="site.toml")
    (tmp_path / "state" / "history.sqlite").unlink()
    with pytest.raises(InputError, match="there is no history"):
        the_day(tmp_path)
