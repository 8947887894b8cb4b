import json
import select
import socket

import numpy as np
import pytest

from edge.cli.main import main
from tests.cli.stored_state import SLUGGISH, write_config, write_state
from tests.tuning.reference import Loop, lags

COLUMNS = ["--pv=T", "--setpoint=W", "--output=Y", "--disturbance=Z"]
GAINS = [f"--gain={SLUGGISH.gain}", f"--integral={SLUGGISH.integral_s}"]


@pytest.fixture
def foreign(tmp_path):
    """A record with names of its own and no gains."""
    np.savetxt(tmp_path / "log.txt", write_state(tmp_path), "%.6f", ";", header="time;T;W;Y;hand;Z", comments="")
    return ["replay", write_config(tmp_path), str(tmp_path / "log.txt")]


def test_an_export_gives_better_gains_and_nothing_is_touched(tmp_path, capsys):
    write_state(tmp_path)
    main(["export", write_config(tmp_path), str(tmp_path / "out.csv")])
    capsys.readouterr()
    (tmp_path / "fresh").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as device:
        config = write_config(tmp_path / "fresh", f"tcp://127.0.0.1:{device.getsockname()[1]}")
        assert main(["replay", config, str(tmp_path / "out.csv"), "--json"]) == 0
        assert not select.select([device], [], [], 0)[0]
    assert [path.name for path in (tmp_path / "fresh").iterdir()] == ["box.toml"]
    decisions = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (decisions[-1]["reason"], decisions[-1]["time_s"]) == ("end", 2399)
    advice, loop = (
        [(d["gain"], d["integral_s"]) for d in decisions if d["reason"] == "advice"],
        Loop(lags(2, 60, delay_s=10)),
    )
    assert advice
    for gains in advice:
        assert loop.ms(*gains) < 1.7
        assert np.all(loop.errors(*gains) < loop.errors(SLUGGISH.gain, SLUGGISH.integral_s))


def test_columns_and_gains_from_flags(foreign, capsys):
    assert main([*foreign, *COLUMNS, *GAINS, "--manual=hand"]) == 0
    assert "would write" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (GAINS, "no column 'pv'"),
        (COLUMNS, "has no gains; give --gain"),
        ([*COLUMNS, *GAINS, "--gain-column=5"], "not both"),
        ([*COLUMNS, *GAINS, "--disturbance=5"], "once for each in the config: upstream"),
    ],
)
def test_refusals(foreign, capsys, flags, cause):
    assert main([*foreign, *flags]) == 2
    assert cause in capsys.readouterr().err
