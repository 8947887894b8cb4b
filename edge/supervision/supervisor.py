"""One loop's state machine. Samples and commands go in; notes, writes and studies come out.

Each tick `_decide` makes at most one write, the first of these that applies:

1. put back a probe, or roll back gains that failed their probation;
2. back off from an oscillation that the tuning causes;
3. recall the gains that were proven in this operating region;
4. write the gains that a fresh model advises;
5. move the setpoint, for a profile or a probe.

The first needs only a controller that answers. The others need `_blocked` to find nothing.
"""

import math
from typing import Any

import numpy as np

from edge.identification import tracking
from edge.model import Model
from edge.supervision.commands import Desk
from edge.supervision.health import Monitor, feed_forward
from edge.supervision.keeper import Keeper
from edge.supervision.learner import Learner
from edge.supervision.memory import Memory
from edge.supervision.offline import identify
from edge.supervision.oscillation import Oscillation, Watch
from edge.supervision.probing import Prober
from edge.supervision.profiles import Programmer
from edge.supervision.regions import Regions
from edge.supervision.retuning import Retuner
from edge.supervision.screening import GRACE_SAMPLES, Screen
from edge.supervision.settings import LoopSettings, Mode
from edge.supervision.status import Quality, Signal, State, Status
from edge.supervision.values import Action, Command, Note, Outcome, Reason, Sample, Write, WriteGains, WriteSetpoint
from edge.tuning.gains import Gains

DEFERENCE_S = 1800.0  # gains set at the panel are left alone for this long, unless they make the loop oscillate
REVIEW_TICKS = 60  # how often the reason for waiting is looked at
NOTE_EVERY_S = 1800.0  # and the least time between two notes of it, so that a flickering fault cannot fill the journal


class Supervisor:
    """Not thread-safe. Every Write must be answered through `written`, and every Study through `studied`."""

    def __init__(self, settings: LoopSettings, memory: dict[str, Any] | None = None) -> None:
        self._settings = settings
        self._memory = kept = Memory.resume(memory, settings)
        self._screen = Screen(settings.output_range)
        self._learner = Learner(settings, kept, self._screen)
        self._watch = Watch(self._learner.errors)
        self._monitor = Monitor(settings.period_s, self._learner.errors)
        self._keeper = Keeper(kept, settings.limits.writes_per_day if settings.limits else 0)
        self._retuner = Retuner(settings, kept, self._learner, self._keeper)
        self._prober = Prober(settings, kept, self._screen, self._learner)
        self._programmer = Programmer(settings, kept)
        self._regions = Regions(settings.schedule, settings, kept) if settings.schedule else None
        self._desk = Desk(settings, kept, self._keeper, self._retuner, self._prober, self._programmer)
        self._sample = Sample(-1, math.nan, math.nan, math.nan, None, None, (math.nan,) * len(settings.disturbances))
        self._writing = self._stopping = False
        self._noted, self._note_after_s = "", 0.0

    def step(self, sample: Sample) -> list[Action]:
        """Take one tick's readings. After `written`, they must have been read after that write."""
        memory, screen, last = self._memory, self._screen, self._sample
        ticks = max(sample.tick - last.tick, 1) if last.tick >= 0 else 1
        memory.clock_s += ticks * self._settings.period_s
        self._sample = sample
        screen.update(sample.pv, sample.output)
        self._learner.add(sample, ticks - 1)
        self._prober.tick()
        actions: list[Action] = [] if self._writing else self._compare(sample)
        if self._regions:
            actions += self._follow_region(self._regions, sample)
        if sample.manual or screen.lost >= GRACE_SAMPLES or abs(sample.setpoint - last.setpoint) > screen.noise:
            self._watch.reset()
        error = sample.setpoint - sample.pv if screen.quality is Quality.GOOD else math.nan
        confirmed = self._watch.update(error, screen.noise, screen.saturated, wary=memory.probation is not None)
        actions += self._monitor.update(self._watch.found, screen.saturated, memory.clock_s)
        if not self._writing and not self._stopping:
            actions += self._decide(sample, self._watch.found if confirmed else None)
        if self._learner.due and not memory.intent:
            actions.append(self._learner.ask(memory.gains, self._keeper.fallback, self._retuner.max_step))
        if sample.tick % REVIEW_TICKS == REVIEW_TICKS - 1 and memory.clock_s >= self._note_after_s:
            actions += self._note_waiting()
        return self._issue(actions)

    def studied(self, result: object) -> list[Action]:
        memory, finding = self._memory, self._learner.finding
        actions: list[Action] = [*self._learner.answered(result)]
        if self._learner.finding is not finding and not memory.intent:
            actions += self._retuner.weigh_finding(memory.gains)
        if not self._learner.needs_data:
            self._prober.satisfied()
        return actions

    def written(self, write: Write, outcome: Outcome, detail: str = "") -> list[Action]:
        """Anything but MADE is settled by `_compare`, from what the controller is next seen to hold."""
        self._writing, actions = False, list[Action]()
        if outcome is not Outcome.MADE:
            actions.append(Note(Reason.WRITE_FAILED, f"The write was not confirmed: {detail or outcome}."))
        elif isinstance(write, WriteGains):
            self._keeper.confirm()
            self._gains_changed()
        elif write.reason in (Reason.PROBE, Reason.PROBE_END):
            self._prober.confirm()
        else:
            self._programmer.confirm()
        return actions + (self.stop() if self._stopping else [])

    def command(self, command: Command) -> list[Action]:
        busy = self._writing or self._unsettled() or self._stopping
        blocked = self._blocked() or ("a write or a reading is outstanding; try again" if busy else "")
        return self._issue(self._desk.carry_out(command, self._sample, blocked))

    def stop(self) -> list[Action]:
        """Undo what must not be left behind. What cannot be undone now stays in the memory, for the next start."""
        self._stopping = True
        self._prober.end("the service is stopping")
        self._keeper.fail("the service is stopping")
        write = None if self._writing else self._restore(self._sample)
        return self._issue([write] if write else [])

    def memory(self) -> dict[str, Any]:
        return self._memory.as_dict()

    def status(self) -> Status:
        memory, sample, learner = self._memory, self._sample, self._learner
        lesson, counsel = learner.lesson, learner.finding.counsel
        state, why = self._account()
        names = ("setpoint", "output", *self._settings.disturbances)
        signals = [Signal("pv", sample.pv, self._screen.quality)]
        for name, value in zip(names, (sample.setpoint, sample.output, *sample.disturbances), strict=True):
            good = Quality.SATURATED if name == "output" and self._screen.saturated else Quality.GOOD
            signals.append(Signal(name, value, good if value == value else Quality.MISSING))
        rations = (self._keeper.ration, self._prober.ration, self._programmer.ration)
        return Status(
            mode=memory.mode,
            state=state,
            why=why[0].upper() + why[1:] + ".",
            signals=tuple(signals),
            manual=sample.manual,
            gains=memory.gains,
            last_good=self._keeper.fallback or memory.previous,
            advice=counsel.advice if counsel and memory.mode is not Mode.OBSERVE else None,
            models=lesson.models if lesson else (),
            uncertain=lesson.uncertain if lesson else None,
            uncertainty=lesson.uncertainty if lesson else None,
            source=lesson.source if lesson else "",
            scores=learner.finding.scores,
            excitation=learner.finding.excitation,
            health=self._monitor.report(self._watch.found, lesson.models[0] if lesson else None, memory.clock_s),
            feed_forward=feed_forward(lesson.models) if lesson else (),
            budgets=tuple(ration.report() for ration in rations if ration.allowed),
            region=memory.region,
            profile=self._programmer.describe(),
        )

    def _compare(self, sample: Sample) -> list[Action]:
        """Settle our writes against what the controller holds. Any other difference is the operator's, and stands."""
        memory, actions = self._memory, list[Action]()
        if sample.gains and (memory.intent or sample.gains != memory.gains):
            before = memory.gains
            actions += self._keeper.observe(sample.gains)
            if any(isinstance(note, Note) and note.reason is Reason.OPERATOR for note in actions):
                self._retuner.defer(DEFERENCE_S)
            if before and before != memory.gains:
                self._gains_changed()
        if (memory.probe or memory.run) and sample.setpoint == sample.setpoint:
            actions += self._prober.observe(sample.setpoint) + self._programmer.observe(sample.setpoint)
        return actions

    def _follow_region(self, regions: Regions, sample: Sample) -> list[Action]:
        memory, travelling = self._memory, regions.travelling
        before = memory.region
        regions.update(sample, self._learner.wait)
        if memory.region != before or travelling != regions.travelling:  # data from the way are of neither region
            self._learner.restart("the loop has entered this region, and has not been moved in it", forget_model=False)
        if memory.region == before:
            return []
        self._retuner.recall = memory.proven.get(memory.region)
        if not before:
            return []
        self._keeper.fail("the operating region changed")
        self._prober.end("the operating region changed")
        return [Note(Reason.REGION, f"The operating region is now {memory.region}.")]

    def _decide(self, sample: Sample, oscillation: Oscillation | None) -> list[Action]:
        memory, retuner, present = self._memory, self._retuner, self._memory.gains
        blocked = self._blocked()
        if blocked:
            self._prober.end(blocked)
        if (memory.probe or memory.probation) and (write := self._restore(sample)):
            return [write]
        if blocked or present is None or memory.mode is Mode.OBSERVE or self._unsettled():
            return []
        actions = retuner.pass_time(present)
        if not (memory.probation and memory.probation.failed) and not sample.derivative_s > 0:
            if oscillation and (backing_off := retuner.weigh_oscillation(oscillation, present)):
                self._prober.end("the loop oscillates")
                return actions + backing_off
            if memory.mode is Mode.AUTO and (change := self._change_gains(present)):
                return [*actions, change]
        if memory.run:
            return actions + self._programmer.advance(memory.run, sample)
        move = self._probe(sample)
        return [*actions, move] if move else actions

    def _restore(self, sample: Sample) -> Write | None:
        memory, probe = self._memory, self._memory.probe
        answers = self._stopping or sample.setpoint == sample.setpoint
        if (
            probe
            and probe.ending
            and probe.before is None
            and answers
            and (self._stopping or not self._prober.ration.resting)
        ):
            return self._prober.put_back(probe)
        automatic = sample.manual is False and (self._stopping or (sample.gains and not self._keeper.ration.resting))
        return self._keeper.restore(memory.gains) if automatic and memory.gains and not memory.intent else None

    def _change_gains(self, present: Gains) -> WriteGains | None:
        retuner, counsel = self._retuner, self._learner.finding.counsel
        if retuner.recall:  # tighter gains wait until the plant is in their region
            travelling = self._regions is not None and self._regions.travelling
            return None if travelling and retuner.tightens(present) else retuner.follow_recall(present)
        if counsel and counsel.advice and (counsel.fragile or not self._screen.saturated):
            return None if retuner.hesitation(present) else retuner.follow_advice(present)
        return None

    def _probe(self, sample: Sample) -> WriteSetpoint | None:
        memory, learner = self._memory, self._learner
        if memory.probe:
            return None if memory.probe.ending else self._prober.advance(memory.probe, sample)
        if not (self._settings.excitation and memory.mode is Mode.AUTO) or learner.busy:
            return None
        needed = learner.needs_data or self._retuner.awaits_move
        calm = not self._watch.found and not (self._regions and self._regions.travelling)
        if not (needed and calm) or sample.derivative_s > 0 or not self._prober.may_begin(sample):
            return None
        return self._prober.begin(sample, "the model needs data" if learner.lesson else "there is no model yet")

    def _blocked(self) -> str:
        """Why nothing new may be written."""
        sample, screen = self._sample, self._screen
        if sample.inhibit:
            return sample.inhibit
        if sample.manual:
            return "the loop is in manual"
        if screen.lost >= GRACE_SAMPLES:
            return "the PV is frozen" if screen.quality is Quality.FROZEN else "the PV or the output cannot be read"
        return ""

    def _unsettled(self) -> bool:
        """Whether this tick lacks something that a write depends on."""
        memory = self._memory
        mover = memory.probe or memory.run
        return bool(memory.intent or (mover and mover.before is not None) or self._unread() or self._screen.lost)

    def _unread(self) -> bool:
        sample = self._sample
        return sample.gains is None or sample.manual is None or sample.setpoint != sample.setpoint

    def _account(self) -> tuple[State, str]:
        memory, learner, sample = self._memory, self._learner, self._sample
        counsel, probation = learner.finding.counsel, memory.probation
        if blocked := self._blocked():
            return State.BLOCKED, f"waiting: {blocked}"
        if self._settings.limits and self._unread():
            return State.BLOCKED, "waiting: the setpoint, the gains or the manual flag cannot be read"
        if memory.probe:
            trial = "; the gains are on probation" if probation else ""
            return State.PROBING, f"probing around the setpoint {memory.probe.base:.6g}, to learn the plant{trial}"
        if probation:
            fate = (
                f"if the loop rings, {probation.fallback} come back" if probation.fallback else "watching for ringing"
            )
            return (
                State.PROBATION,
                probation.failed or f"new gains are on probation for {probation.left_s:.0f} s; {fate}",
            )
        if sample.derivative_s > 0:
            return State.BLOCKED, "not tuning: the controller has derivative action on. Set its derivative time to 0"
        if counsel and counsel.advice and memory.mode is not Mode.OBSERVE:
            auto, hold = memory.mode is Mode.AUTO, "the present gains are not known"
            if memory.gains:
                hold = self._retuner.hesitation(memory.gains) if auto else self._retuner.obstacle(memory.gains, 2)
            then = f"not written, as {hold}" if hold else "about to write them" if auto else "accept them to try them"
            return State.ADVISING, f"better gains are {counsel.advice.gains} ({counsel.text}); {then}"
        if learner.trusts:
            settled = counsel.text if counsel and not counsel.advice else "watching the plant for a change"
            return State.TUNED, f"the model is trusted; {settled}"
        doubt = f"the model is in doubt after {learner.alarm}" if learner.alarm else learner.finding.doubt
        obstacle = self._prober.obstacle(sample) if memory.mode is Mode.AUTO else "only auto mode probes by itself"
        remedy = "a step of the setpoint would help" + (f" ({obstacle})" if obstacle else "")
        remedy = "watching the last move" if learner.busy else remedy
        return State.LEARNING, f"learning: {doubt}; {remedy}"

    def _note_waiting(self) -> list[Action]:
        state, why = self._account()
        gist = "".join(letter for letter in why if letter.isalpha())
        if (
            state in (State.PROBING, State.PROBATION)
            or self._learner.busy
            or self._memory.intent
            or gist == self._noted
        ):
            return []
        self._noted, self._note_after_s = gist, self._memory.clock_s + NOTE_EVERY_S
        return [Note(Reason.WAITING, why[0].upper() + why[1:] + ".")]

    def _gains_changed(self) -> None:
        self._learner.gains_changed()
        self._watch.reset()

    def _issue(self, actions: list[Action]) -> list[Action]:
        if actions and any(isinstance(action, Write) for action in actions):
            self._writing = True
        return actions


def warm_up() -> None:
    """Compile or load every kernel that a supervisor can reach, by using them on a small example."""
    tracking.warm_up()
    output = np.repeat([0.0, 1.0, -1.0, 1.0], 30)
    identify(Model([1.0], [5.0, 1.0], 2.0).simulate(output) + 0.01 * np.sin(np.arange(120.0) ** 2), output)
