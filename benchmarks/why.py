"""What the record of decisions adds to a cycle with 10,000 assets, and how fast it answers.

python -m benchmarks.why
"""

import asyncio
import gc
import time
from pathlib import Path
from statistics import median

from benchmarks.harness import generated_fleet, scratch
from leitwarte_adapters.history.journal import JOURNAL_FILE
from tests.support.reserve import book
from tests.support.sites import local, make_site, series_of
from tests.support.stepped import stepped

COUNT, CYCLES = 10_000, 30


async def measure(folder: Path, title: str, price: float, sold_kw: float | None) -> None:
    """In processor time, over the change of a quarter-hour and a new plan."""
    folder.mkdir()
    assets = generated_fleet(COUNT, batteries=20)
    site = make_site(*assets, folder=folder, site={"mode": "automatic"}, market={"lot_kw": 0})
    book(site, sold_kw)
    series = {"day_ahead": series_of(price), "sun": series_of(50)}
    async with stepped(site, local(12, 14, 40), **series) as day:
        daemon, spent_s = day.daemon, {"cycle": [], "record": []}
        daemon.gate._submit, day.deaf = lambda key, command: None, True

        def timed(name, work):
            def run(*arguments):
                began_s = time.thread_time()
                work(*arguments)
                spent_s[name].append(time.thread_time() - began_s)

            return run

        daemon.run_cycle = timed("cycle", daemon.run_cycle)
        recorder = daemon.features.get("why")
        recorder.follow_up = timed("record", recorder.follow_up)
        gc.freeze()
        for number in range(CYCLES):
            for key, fields in day.fields.items():
                is_pv, asked_kw = key in site.renewables, daemon.gate.asked_kw.get(key)
                fields["p_kw"] = (50.0 if is_pv else 0.0) if asked_kw is None else asked_kw
                fields["available_kw" if is_pv else "soc"] = 50.0 if is_pv else 0.5
            if number == CYCLES - 5:
                daemon.services.request_plan("benchmark")
            await day.step()
        began_s = time.perf_counter()
        await daemon.features.get("why").explain("pv-5000", local(12, 14, 55))
        answer_ms = 1000 * (time.perf_counter() - began_s)
        print(f"{title}: {len(daemon.last_cycle.decisions):,} assets have a setpoint")
        for name, seconds in spent_s.items():
            usual_ms, most_ms = 1000 * median(seconds), 1000 * max(seconds)
            print(f"  {name}: median {usual_ms:.1f} ms, most {most_ms:.0f} ms")
    size_mb = (site.site.state_dir / JOURNAL_FILE).stat().st_size / 1e6
    print(f"  {size_mb:.1f} MB on disk; a past moment is told in {answer_ms:.0f} ms")


def main() -> None:
    with scratch() as folder:
        asyncio.run(measure(folder / "sold", "Tracking a position", 50, 50 * (COUNT - 20)))
        asyncio.run(measure(folder / "capped", "All curtailed at a negative price", -20, None))


if __name__ == "__main__":
    main()
