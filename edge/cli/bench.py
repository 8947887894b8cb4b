"""edgetune bench: how many loops can this box carry?"""

import argparse
import os
import resource
import tempfile
import time
from itertools import pairwise
from pathlib import Path

TICKS = 1500  # the busiest part of a loop's life: it probes, and identifies about every two minutes
CORE_SHARE = 0.5  # the rest is for many loops identifying at once, and for the caches going cold between real ticks
MEMORY_SHARE = 0.5
LOOP_MB = 2.0  # with its history full


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(args: argparse.Namespace) -> int:
    print("Running a simulated loop over Modbus TCP. The first start compiles the kernels...", flush=True)

    from edge.service.config.load import parse_config
    from edge.service.runner import Service
    from edge.simulation.forehearth import Forehearth
    from edge.simulation.panel import Panel
    from edge.simulation.practice import practice_config
    from edge.simulation.server import Server

    used_s: list[float] = []  # this thread's processor time, which leaves out the simulator and other programs
    with tempfile.TemporaryDirectory(prefix="edgetune-") as folder, Server([Panel(Forehearth())]) as server:
        service = Service(
            parse_config(practice_config([(server.url, 1)]), Path(folder)), lambda _: None, simulated=True
        )
        service.run(TICKS + 1, lambda _: used_s.append(time.thread_time()))
    costs_s = sorted(after - before for before, after in pairwise(used_s))
    mean_s = sum(costs_s) / TICKS
    resident_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    installed_mb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**20
    by_processor = int(CORE_SHARE / mean_s)
    by_memory = max(int((MEMORY_SHARE * installed_mb - resident_mb) / LOOP_MB) + 1, 0)
    print(
        f"\nA usual tick, with its reads    {1e3 * costs_s[TICKS // 2]:8.2f} ms\n"
        f"The longest identification      {1e3 * costs_s[-1]:8.0f} ms\n"
        f"Mean while learning             {1e3 * mean_s:8.2f} ms a tick: {by_processor} loops in half a core\n"
        f"Memory with one loop            {resident_mb:8.0f} MB: {by_memory} loops in half of {installed_mb:.0f} MB\n\n"
        f"This box can carry about {float(f'{min(by_processor, by_memory):.2g}'):.0f} loops at one sample a second.\n"
        "A serial line carries far fewer: at 19200 baud, each request takes 20 ms or more."
    )
    return 0
