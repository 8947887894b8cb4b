import os
import random
import re
import subprocess
import sys
import termios

import pytest

from edge.cli.main import main
from edge.service.console.passphrase import make_hash
from edge.simulation.forehearth import SLUGGISH
from tests.service.console.technician import PASSPHRASE, Cable, Technician
from tests.service.site import START_S, Site
from tests.service.stand_in import until


@pytest.fixture
def site(tmp_path):
    table = f'[console]\nport = "{tmp_path / "tty"}"\npassphrase_hash = "{make_hash(PASSPHRASE)}"'
    with Site(tmp_path, "advise", table) as site:
        site.cable = Cable(tmp_path / "tty")
        site.callback(site.cable.pull)
        site.zone.pause_s = 0.01
        yield site


def flat(text):
    return " ".join(text.split())


def test_a_technician_takes_the_service_from_advise_to_accepted_gains_and_back(site):
    cable, controller = site.cable, site.zone.loop
    service = site.run()
    cable.expect()
    until(lambda: site.zone.seconds > 10)
    assert "advise; learning" in cable.type("status")
    assert "Locked" in cable.type("probe")
    assert "Unlocked" in cable.unlock()
    assert "Refused" in cable.type("accept")
    assert "Refused" in cable.type("setpoint 9000")

    assert "Refused" not in cable.type("probe")
    site.zone.pause_s = 0.0
    service.says("advice:", START_S)
    site.zone.pause_s = 0.01
    assert controller.gains == SLUGGISH
    assert re.search(r"output gain 0\.[789]", flat(cable.type("model")))  # it is 0.8
    proposed = re.search(r"Proposed gain ([\d.]+), integral ([\d.]+) s", flat(cable.type("gains")))

    assert "Written and read back" in cable.type("accept")
    accepted = controller.gains
    assert (accepted.gain, accepted.integral_s) == pytest.approx(tuple(map(float, proposed.groups())), rel=1e-3)
    assert accepted.gain / accepted.integral_s > 1.5 * SLUGGISH.gain / SLUGGISH.integral_s
    assert "probation" in cable.type("status")

    assert "Written and read back" in cable.type("rollback")
    assert (controller.gains.gain, controller.gains.integral_s) == pytest.approx((SLUGGISH.gain, SLUGGISH.integral_s))
    journal = flat(cable.type("journal 50"))
    assert re.search(r"Unlocked at the serial console.*serial console: .*\(made\).*rollback \(made\)", journal)
    assert PASSPHRASE not in journal + service.output.read_text()


def test_the_local_console_works_while_the_cable_is_flooded_and_never_read(site, capsys):
    assert main(["console", str(site.config)]) == 2
    assert "no service is running" in capsys.readouterr().err
    service = site.run()
    site.cable.expect()
    os.write(site.cable.fd, random.Random(0).randbytes(1000) + b"\r" + b"help\r" * 500)
    flooded_at = site.zone.seconds
    until(lambda: site.zone.seconds > flooded_at + 100)

    command = [sys.executable, "-m", "edge", "console", site.config]
    piped = subprocess.run(command, input=b"why\ntiming", capture_output=True, check=True, timeout=60)
    assert re.search(r"zone1> why\nLearning .*Ticks +\d+, 0 missed.*zone1> \n$", piped.stdout.decode(), re.DOTALL)

    screen, terminal = os.openpty()
    for fd in (screen, terminal):
        site.callback(os.close, fd)
    before = termios.tcgetattr(terminal)
    client = site.enter_context(subprocess.Popen(command, stdin=terminal, stdout=terminal))
    site.callback(client.kill)
    technician = Technician(screen)
    technician.expect()
    assert PASSPHRASE not in technician.unlock()
    technician.type("mode observe")
    assert "observe;" in technician.type("status")
    service.process.terminate()
    assert (service.process.wait(60), client.wait(60)) == (0, 0)
    assert termios.tcgetattr(terminal) == before
