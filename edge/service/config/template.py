"""A commented config to start from."""

import json

from edge.service.config.profiles import load_profile

SIMULATOR_URL = "tcp://127.0.0.1:5020"

_HEAD = """\
# An edgetune configuration. Edit it, try it with `edgetune check`, then start it with `edgetune run`.
period_s = 1.0
state_dir = "state"                 # relative to this file; under systemd, "/var/lib/edgetune"

[devices.pid]
url = {url}
# url = "rtu:///dev/ttyUSB0?baud=19200&parity=E"
unit = 1
{device}
[loops.zone1]
mode = "advise"                     # observe: only learn; advise: also propose gains; auto: write them
output_range = [0.0, 100.0]         # where the controller's output saturates
output_raises_pv = true             # false for cooling
device = "pid"

{points}
# Nothing is ever written outside these. Narrow them to what you would accept at the panel.
[loops.zone1.limits]
gain = [0.05, 20.0]                 # output units per PV unit, whatever form the controller shows
integral_s = [10.0, 3000.0]

# Other measured signals that move the PV.
{disturbances}
# Lets the tuner move the setpoint a little while it needs a model. Without this it waits for the operator's moves.
# [loops.zone1.excitation]
# amplitude = 1.0                   # PV units either side of the operator's setpoint

# [console]
# port = "/dev/ttyS0"
# passphrase_hash = "..."           # from `edgetune passphrase`; without it the console changes nothing

# [telemetry]
# url = "tcp://127.0.0.1:7020"
"""
_POINTS = """\
# These fit `edgetune simulate`. Addresses count from 0: a manual's 40001 is 0.
pv       = { address = 0, type = "float32" }      # also: scale, offset, word_order = "low_first", table = "input"
setpoint = { address = 2, type = "float32" }
output   = { address = 4, type = "float32" }
manual   = { address = 8, type = "uint16" }       # non-zero in manual; or bits = [4]; or normal = [10]
gain     = { address = 100, type = "float32", form = "gain" }     # or "band", "band_percent"
integral = { address = 102, type = "float32", form = "seconds" }  # or "minutes", "repeats_per_minute", "ki"
# derivative = { address = 104, type = "float32" }                # if there is one: only PI loops are tuned
"""
_DISTURBANCES = '[loops.zone1.disturbances]\nupstream = { address = 6, type = "float32" }\n'


def template(url: str = SIMULATOR_URL, profile_name: str | None = None) -> str:
    """With a profile it does not load until the user has supplied what the profile cannot know."""
    device, points, disturbances = "", _POINTS, _DISTURBANCES
    if profile_name:
        profile = load_profile(profile_name)
        lines = [f'profile = "{profile_name}"', *(f"# {note}" for note in [profile.caption, *profile.notes])]
        device = "\n".join(lines) + "\n"
        points = "# The profile supplies the addresses. Complete each line below, and take away its #.\n"
        for key, wanted in profile.supply.items():
            points += "".join(f"# {key}.{field} =    # {why}\n" for field, why in wanted.items())
        disturbances = "".join(f"# {line}\n" for line in disturbances.splitlines())
    return _HEAD.format(
        url=json.dumps(url, ensure_ascii=False), device=device, points=points, disturbances=disturbances
    )
