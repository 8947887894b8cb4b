from contextlib import closing

from edge.service.store import StateReader
from tests.service.site import START_S, Site
from tests.service.stand_in import until
from tests.service.telemetry.peers import Supervisor, reserve_port


def test_across_an_outage_and_a_kill_the_supervisor_ends_with_every_decision_once(tmp_path):
    with reserve_port() as port:
        url = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with (
            closing(Supervisor(tmp_path, url)) as supervisor,
            Site(tmp_path, "auto", f'[telemetry]\nurl = "{url}"\nbox = "box1"') as site,
        ):
            service = site.run()
            until(lambda: len(supervisor.decisions()) >= 2, START_S)
            supervisor.close()
            before_outage = len(supervisor.decisions())
            until(lambda: len(service.output.read_text().splitlines()) > before_outage + 4, START_S)
            service.close()

            service = site.run()
            supervisor.start()
            until(lambda: any(f["reason"] == "retune" for f in supervisor.frames("decision")), START_S)
            service.close()  # with the link up: frames are sent whose acknowledgements are not on disk

            site.zone.pause_s = 0.01
            service = site.run()
            until(lambda: sum(text.startswith("Started") for text in supervisor.decisions()) == 3)
            service.process.terminate()
            assert service.process.wait(60) == 0
            until(lambda: supervisor.decisions()[-1].startswith("Stopped"))

    with StateReader(site.state_dir) as state:
        journal = [(e.id, e.time, e.loop, e.reason, e.text, e.outcome, e.data or {}) for e in state.journal()]
    fields = ("id", "time", "loop", "reason", "text", "outcome", "data")
    assert [tuple(frame[field] for field in fields) for frame in supervisor.frames("decision")] == journal
    numbers = [frame["seq"] for frame in supervisor.frames() if frame["seq"]]
    assert numbers == list(range(1, len(numbers) + 1))
    assert {frame["kind"] for frame in supervisor.frames()} >= {"identity", "samples", "model", "health", "timing"}
