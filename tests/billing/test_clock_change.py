from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from leitwarte.features.billing.meter_files import read_meter_files
from leitwarte.features.billing.public import load_contract

CONTRACT = """timezone = "Europe/Zurich"
tariff = "swissgrid"
connections = [{id = "A", user = "U", substation = "S", kv = 220, rated_mva = 0, file = "a.csv"}]
"""
MIDNIGHT, ZONE = datetime(2012, 10, 27, 22, tzinfo=UTC), ZoneInfo("Europe/Zurich")
ROWS = [
    f"{(MIDNIGHT + timedelta(minutes=15 * n)).astimezone(ZONE):%Y-%m-%d %H:%M},0,{n}"
    for n in range(1, 101)
]


@pytest.mark.parametrize(
    "rows",
    [ROWS[:9] + ROWS[8:], ROWS + ROWS, sorted(ROWS, key=lambda row: row[:16])],
    ids=["one row twice", "the day twice", "sorted by the clock"],
)
def test_repeated_or_sorted_rows_in_the_repeated_hour_keep_their_times(tmp_path, rows):
    (tmp_path / "a.csv").write_text("\n".join(["end,p_kwh,q_kvarh", *rows]))
    (tmp_path / "c.toml").write_text(CONTRACT)
    data = read_meter_files(load_contract(tmp_path / "c.toml"))["A"]
    assert data.q_kvarh.tolist() == list(range(1, 101))
