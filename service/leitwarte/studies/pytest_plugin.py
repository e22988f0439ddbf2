"""The `hil` fixture. Pytest loads this module in every suite, so it imports nothing at first."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from leitwarte_sim.bench.result import Result


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("leitwarte", "Leitwarte's test bench")
    group.addoption("--hil-allow-writes", action="store_true", help="Write to real devices.")
    group.addoption("--hil-simulated", action="store_true", help="Simulate real devices too.")
    group.addoption("--hil-report", type=Path, metavar="FILE", help="Write an HTML report.")


@pytest.fixture(scope="session")
def _hil_results(pytestconfig: pytest.Config) -> Iterator[list["Result"]]:
    results: list[Result] = []
    yield results
    if path := pytestconfig.getoption("hil_report"):
        from leitwarte_sim.bench.report import html_report

        path.write_text(html_report(results), "utf-8")


@pytest.fixture
def hil(pytestconfig: pytest.Config, _hil_results: list["Result"]) -> Callable[..., "Result"]:
    """Runs a scenario and returns its result. Unless `check` is false, a failure fails the test."""
    import asyncio

    from leitwarte.bench.hil import Options, run_scenarios
    from leitwarte.model.errors import InputError

    def run(
        scenario: str | Path,
        site: str | Path | None = None,
        device: str | None = None,
        check: bool = True,
    ) -> "Result":
        flags = (pytestconfig.getoption(name) for name in ("hil_allow_writes", "hil_simulated"))
        options = Options(Path(site) if site else None, device, *flags)
        try:
            (result,) = asyncio.run(run_scenarios([scenario], options, on_end=_hil_results.append))
        except InputError as error:
            faults = str(error).replace("--allow", "--hil-allow").replace("--sim", "--hil-sim")
            raise pytest.fail.Exception(faults, pytrace=False) from None
        if check and not result.passed:
            pytest.fail("\n".join(result.failures), pytrace=False)
        return result

    return run
