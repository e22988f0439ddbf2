"""Schemathesis sends what the API's own schema allows, and what it does not."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.plant import TOKEN, running_plant

pytestmark = [pytest.mark.study, pytest.mark.timeout(1200)]

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"
KNOWN_IDS = """
[parameters]
"path.asset_id" = "battery-1"
"path.member" = "orchard"
"""


def test_no_request_ends_in_a_server_error_or_in_an_answer_outside_the_schema(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(KNOWN_IDS)
    with running_plant(tmp_path, with_village=True) as plant:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{plant.url}/openapi.json",
        ]
        command += ["--header", f"Authorization: Bearer {TOKEN}", "--checks", CHECKS]
        command += ["--exclude-path", "/api/v1/events", "--phases", "coverage,fuzzing"]
        command += ["--max-examples", "20", "--generation-deterministic", "--no-color"]
        command += ["--suppress-health-check", "all"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-8000:]
        assert int(re.search(r"(\d+) generated", result.stdout)[1]) > 2000
        alarms = plant.api.get("/api/v1/alarms").json()
        assert [each["message"] for each in alarms if each["kind"] == "function"] == []
