"""Time a year's bill for 100 connections beside the mere reading of its files.

    python benchmarks/bill.py [CONNECTIONS]

The files are generated, with local stamps and both clock changes. The target: the bill, from the
contract file to its JSON, takes at most twice as long as reading. Reading is timed three ways:

- with the project's own reader, to values and times in UTC, which is what the bill starts from;
- with pandas to the same point, told the exact format and zone;
- with a bare `pandas.read_csv`, which leaves the stamps as text.

All are CPU times within one process, without the imports.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from leitwarte.billing.summary import bill_json
from leitwarte.features.billing.public import bill_contract, load_contract
from leitwarte_adapters.files import ReadOptions, read_channels

REPEATS = 3
ZONE, TIME_FORMAT = "Europe/Zurich", "%Y-%m-%d %H:%M"


def write_contract(folder: Path, count: int) -> Path:
    """Each connection is a group of its own, which is the most work."""
    ends = pd.date_range("2012-01-01", "2013-01-01", freq="15min", tz=ZONE)[1:].strftime(
        TIME_FORMAT
    )
    random, connections = np.random.default_rng(0), []
    for number in range(count):
        p_kwh = random.normal(10_000, 15_000, len(ends)).round(1)
        q_kvarh = random.normal(2_000, 6_000, len(ends)).round(1)
        columns = {
            "p_import_kwh": np.maximum(p_kwh, 0),
            "p_export_kwh": np.maximum(-p_kwh, 0),
            "q_import_kvarh": np.maximum(q_kvarh, 0),
            "q_export_kvarh": np.maximum(-q_kvarh, 0),
        }
        pd.DataFrame({"end": ends, **columns}).to_csv(folder / f"{number}.csv", index=False)
        names = {"id": str(number), "user": "Generated", "substation": str(number), "kv": 220}
        connections.append({**names, "rated_mva": 200, "uk_percent": 10, "file": f"{number}.csv"})
    path = folder / "contract.toml"
    path.write_text(
        tomli_w.dumps({"timezone": ZONE, "tariff": "swissgrid", "connections": connections})
    )
    return path


def bill(path: Path) -> str:
    found = bill_contract(load_contract(path), datetime.now(UTC))
    assert found.total > 0 and not found.is_provisional
    return json.dumps(bill_json(found))


def read_with_our_reader(file: Path) -> None:
    for channel in read_channels(file, ReadOptions(timezone=ZONE)):
        channel.read()


def read_with_pandas(file: Path) -> None:
    stamps = pd.to_datetime(pd.read_csv(file)["end"], format="ISO8601")
    stamps.dt.tz_localize(ZONE, ambiguous="infer")


def cpu_s(job: Callable[[Path], object], paths: list[Path]) -> float:
    started_s = time.process_time()
    for path in paths:
        job(path)
    return time.process_time() - started_s


def main(count: int = 100) -> int:
    with tempfile.TemporaryDirectory() as folder:
        contract = write_contract(Path(folder), count)
        files = sorted(Path(folder).glob("*.csv"))
        jobs = {
            "the bill": (bill, [contract]),
            "reading with our reader": (read_with_our_reader, files),
            "pandas, with times in UTC": (read_with_pandas, files),
            "pandas.read_csv alone": (pd.read_csv, files),
        }
        # The jobs take turns, so that a busy spell of the machine hits them alike.
        best_s = np.min([[cpu_s(*job) for job in jobs.values()] for _ in range(REPEATS)], axis=0)
    print(f"{f'A year of {count} connections':28}{'CPU s':>7}{'bill / this':>13}")
    for name, seconds in zip(jobs, best_s, strict=True):
        verdict = "met" if best_s[0] <= 2 * seconds else "missed"
        ratio = f"{best_s[0] / seconds:13.2f}  {verdict}" * (name != "the bill")
        print(f"{name:28}{seconds:7.2f}{ratio}")
    return 0 if best_s[0] <= 2 * best_s[1:3].min() else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
