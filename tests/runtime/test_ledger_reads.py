"""A long read of the ledger and its writers do not wait for each other."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from leitwarte.kernel.ledger import LEDGER_FILE, Ledger
from tests.support.sites import local


def test_a_write_and_another_read_pass_a_read_that_is_under_way(tmp_path):
    reading, release = threading.Event(), threading.Event()

    class SlowParameter:
        def __conform__(self, _protocol: type[sqlite3.PrepareProtocol]):
            reading.set()
            return int(release.wait())

    with (
        closing(Ledger(tmp_path / LEDGER_FILE, "test")) as ledger,
        ThreadPoolExecutor(2) as threads,
    ):
        slow = threads.submit(ledger.read, "SELECT ?", SlowParameter())
        try:
            assert reading.wait(10)
            threads.submit(ledger.note, local(12), "operator", "emergency stop").result(10)
            assert threads.submit(ledger.audit, 1).result(10)[0]["action"] == "emergency stop"
        finally:
            release.set()
        assert slow.result() == [(1,)]
