import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

UNIT = Path(__file__).parents[2] / "systemd/edgetune.service"
needs_systemd = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") or os.environ.get("CI")), reason="systemd-analyze is not installed"
)


def analyze(*words):
    return subprocess.run(["systemd-analyze", *map(str, words)], capture_output=True, text=True)


@needs_systemd
def test_exposure_is_three_or_better_with_what_the_service_needs_left_open():
    assert analyze("security", "--offline=true", "--threshold=30", UNIT).returncode == 0
    rows = json.loads(analyze("security", "--offline=true", "--json=short", UNIT).stdout)
    restricted = {row["json_field"]: row["set"] for row in rows}
    needed = ("MemoryDenyWriteExecute", "PrivateDevices", "RestrictAddressFamilies_AF_UNIX", "PrivateNetwork")
    assert not any(restricted[setting] for setting in needed)
    assert restricted["UserOrDynamicUser"] and restricted["ProtectSystem"]


@needs_systemd
def test_systemd_understands_every_line(tmp_path):
    (copy := tmp_path / UNIT.name).write_text(
        re.sub(r"(?m)^ExecStart=\S+", f"ExecStart={sys.executable}", UNIT.read_text())
    )
    result = analyze("verify", copy)
    assert result.returncode == 0 and UNIT.name not in result.stderr
