import asyncio

import pytest

from leitwarte.bench.hil import Options, run_scenarios


@pytest.fixture
def play():
    """Runs one scenario in this process, and returns its result."""
    return lambda source, **options: asyncio.run(run_scenarios([source], Options(**options)))[0]


@pytest.fixture
def write(tmp_path):
    def write(text, name="scenario.toml"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write
