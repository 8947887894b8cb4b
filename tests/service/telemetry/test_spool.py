import sqlite3
from collections import Counter
from dataclasses import replace

import msgpack
import pytest

from edge.model import Model
from edge.service.telemetry import spool as spool_module
from edge.service.telemetry.collector import Collector
from edge.service.telemetry.spool import Spool
from tests.service.stand_in import EPOCH


def collector(box, max_bytes=10**7, batch_s=10.0):
    return Collector(box.store, box.service, Spool(box.store, "box1", max_bytes), batch_s)


def spooled(box, kind=None):
    return [frame for frame in map(msgpack.unpackb, box.spooled()) if kind in (None, frame["kind"])]


def pvs(box):
    return [pv for frame in spooled(box, "samples") for pv in frame["pv"]]


def test_a_restart_goes_on_where_the_last_run_stopped(box):
    for run in range(3):
        box.decide(*(f"{run}.{k}" for k in range(250)))
        box.service.tick(700)
        collector(box).collect()
    assert [frame["seq"] for frame in spooled(box)] == list(range(1, len(spooled(box)) + 1))
    assert [frame["text"] for frame in spooled(box, "decision")] == [f"{r}.{k}" for r in range(3) for k in range(250)]
    assert pvs(box) == list(range(2100))
    assert spooled(box, "samples")[0]["disturbances"]["upstream"][:3] == [0, -1, -2]


def test_a_failure_in_the_middle_of_a_transaction_loses_and_doubles_nothing(box, monkeypatch):
    box.decide("a", "b")
    box.service.tick(5)
    failing = collector(box)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(spool_module, "asdict", lambda _: 1 / 0)  # after the frames, before the cursors
        failing.collect()
    failing.collect(everything=True)
    kinds = ["decision", "decision", "samples", "model", "health", "timing"]
    assert [(frame["seq"], frame["kind"]) for frame in spooled(box)] == list(enumerate(kinds, 1))


def test_samples_wait_for_a_batch_and_decisions_do_not(box):
    box.service.tick()
    running = collector(box, batch_s=600.0)
    running.collect()
    before = len(spooled(box))
    box.service.tick(30)
    running.collect()
    assert len(spooled(box)) == before
    box.service.change(models=(Model([3.0], [10.0, 1.0]),), manual=True)
    box.decide("a new model")
    running.collect()
    assert [frame["kind"] for frame in spooled(box)[before:]] == ["decision", "model", "health"]
    box.service.tick(600)  # as in simulated time
    running.collect()
    assert pvs(box) == list(range(631))
    assert len(spooled(box, "model")) == 2


@pytest.mark.parametrize("step_s", [-86400.5, -3.5, 86400.5])
def test_a_step_of_the_wall_clock_loses_and_doubles_no_sample(box, step_s):
    running = collector(box)
    for batch in range(4):
        box.service.tick(10)
        if batch:
            box.service.samples[-10:] = [replace(r, time=r.time + step_s) for r in box.service.samples[-10:]]
        running.collect(everything=True)
    assert pvs(box) == list(range(40))


def test_overflow_drops_the_oldest_samples_first_and_reports_them(box):
    running = collector(box, max_bytes=100_000)
    for k in range(40):
        box.decide(f"decision {k}")
        box.service.tick(200)
        running.collect(everything=True)
        assert sum(map(len, box.spooled())) <= 100_000
    assert [frame["text"] for frame in spooled(box, "decision")] == [f"decision {k}" for k in range(40)]
    assert pvs(box) == list(range(int(pvs(box)[0]), 8000))
    (gap,) = spooled(box, "gap")
    kept = Counter(frame["kind"] for frame in spooled(box))
    assert gap["dropped"] == {kind: 40 - kept[kind] for kind in ("samples", "health", "timing")}
    assert (gap["from_time"], gap["to_time"]) == (EPOCH + 199, EPOCH + pvs(box)[0] - 1)
    assert kept["model"] == 1


def test_decisions_go_only_when_nothing_else_is_left(box):
    box.service.tick(100)
    running = collector(box, max_bytes=100_000)
    running.collect()
    box.decide(*["x" * 200] * 1000)
    running.collect()
    ids = [frame["id"] for frame in spooled(box, "decision")]
    (gap,) = spooled(box, "gap")
    assert ids == list(range(gap["dropped"]["decision"] + 1, 1001))
    assert len(spooled(box)) == len(ids) + 1


def test_an_acknowledgement_never_reaches_the_frames_of_a_new_state_file(box):
    old = Spool(box.store, "box1", 10**6)
    old.acknowledged = 99
    box.store.start_afresh()
    box.decide("new")
    collector(box).collect()
    with pytest.raises(sqlite3.Error):
        old.append([])
    assert spooled(box, "decision")[0]["stream"] == box.store.identity != old.stream
