"""A technician's commands. They obey the same modes, limits and budgets as the supervisor's own decisions."""

import math
from dataclasses import dataclass

from edge.supervision.advice import within
from edge.supervision.keeper import Keeper, same
from edge.supervision.memory import Memory, Probation
from edge.supervision.probing import Prober
from edge.supervision.profiles import Programmer
from edge.supervision.ration import DAY_S
from edge.supervision.retuning import Retuner
from edge.supervision.settings import LoopSettings, Mode
from edge.supervision.values import Action, Command, Note, Reason, Sample, Verb, Write


class _Refusal(Exception):
    pass


def _unless(obstacle: object, why: str = "") -> None:
    if obstacle:
        raise _Refusal(why or obstacle)


@dataclass(frozen=True)
class Desk:
    settings: LoopSettings
    memory: Memory
    keeper: Keeper
    retuner: Retuner
    prober: Prober
    programmer: Programmer

    def carry_out(self, command: Command, sample: Sample, blocked: str) -> list[Action]:
        """`blocked` says why nothing new may be written just now, if that is so."""
        try:
            text, write = self._do(command, sample, blocked)
        except _Refusal as refusal:
            return [Note(Reason.REFUSED, f"Refused: {refusal}.")]
        return [Note(Reason.COMMAND, text), *([write] if write else [])]

    def _do(self, command: Command, sample: Sample, blocked: str) -> tuple[str, Write | None]:
        memory = self.memory
        match command.verb:
            case Verb.MODE:
                return self._set_mode(str(command.argument)), None
            case Verb.STOP_PROBE:
                _unless(memory.probe is None, "no probe is running")
                self.prober.stop()
                return "The probe is ending.", None
            case Verb.STOP_PROFILE:
                _unless(memory.run is None, "no profile is running")
                memory.run = None
                return "The profile has stopped. The setpoint stays where it is.", None
        _unless(memory.mode is Mode.OBSERVE, "nothing is written in observe mode")
        _unless(blocked)
        match command.verb:
            case Verb.ACCEPT:
                return "The advice is accepted.", self._accept()
            case Verb.ROLLBACK:
                return "Rolling back.", self._roll_back()
            case Verb.PROBE:
                _unless(memory.probe or memory.run, "a probe or a profile is already running")
                _unless(self.prober.obstacle(sample))
                return "A probe begins.", self.prober.begin(sample, "a technician asked for it")
            case Verb.SETPOINT:
                return self._set_setpoint(command.argument, sample.setpoint)
        return self._start_profile(str(command.argument), sample.setpoint), None

    def _set_mode(self, name: str) -> str:
        _unless(name not in tuple(Mode), f"the mode must be one of {', '.join(Mode)}")
        mode = Mode(name)
        _unless(mode is Mode.AUTO and self.settings.limits is None, "auto mode needs limits in the configuration")
        if mode is not self.memory.mode:
            self.prober.end("the mode was changed")
        if mode is Mode.OBSERVE:
            self.keeper.fail("the mode was changed to observe")
            self.memory.run = None
        self.memory.mode = mode
        return f"The mode is {mode}."

    def _accept(self) -> Write:
        present = self.memory.gains
        if present is None:
            raise _Refusal("the gains have not been read")
        _unless(self.memory.probation and self.memory.probation.failed, "a rollback is under way")
        _unless(self.retuner.obstacle(present, 2))
        if write := self.retuner.follow_advice(present):
            return write
        raise _Refusal("there is no advice to accept")

    def _roll_back(self) -> Write | None:
        memory, limits = self.memory, self.settings.limits
        good = self.keeper.fallback or memory.previous
        if good is None or memory.gains is None or limits is None:
            raise _Refusal("there is no change of ours to roll back")
        if not self.keeper.fallback:  # otherwise the write was set aside
            _unless(self.retuner.obstacle(memory.gains, 1))
            _unless(not within(good, limits), f"the earlier gains ({good}) are outside the limits")
        memory.probation = Probation(0.0, good, "a technician asked for it")
        self.retuner.defer(DAY_S)
        return self.keeper.restore(memory.gains)

    def _set_setpoint(self, argument: str | float, present: float) -> tuple[str, Write | None]:
        limits = self._setpoint_limits()
        try:
            value = float(argument)
        except ValueError:
            value = math.nan
        if self.programmer.allowed(value):
            value = self.settings.round_setpoint(value)
        _unless(
            not self.programmer.allowed(value), f"the setpoint must be a number from {limits[0]:g} to {limits[1]:g}"
        )
        _unless(self.programmer.ration.left < 1, "today's budget of setpoint writes is spent")
        stopped, self.memory.run = " The profile has stopped." if self.memory.run else "", None
        if same(value, present):
            self.memory.probe = None
            return f"The setpoint is already {value:.6g}.{stopped}", None
        self.prober.end("the new setpoint could not be written")
        text = f"Setpoint from {present:.6g} to {value:.6g}: a technician asked for it."
        return f"Setting the setpoint.{stopped}", self.programmer.write(Reason.SETPOINT, text, value, present)

    def _start_profile(self, name: str, setpoint: float) -> str:
        self._setpoint_limits()
        profiles = self.settings.profiles
        _unless(name not in profiles, f"there is no such profile; configured: {', '.join(profiles) or 'none'}")
        _unless(self.memory.probe, "a probe is running; stop it first")
        _unless(self.memory.run, "a profile is already running")
        self.programmer.start(name, setpoint)
        return f"Profile {name} has started."

    def _setpoint_limits(self) -> tuple[float, float]:
        if self.settings.limits is None or self.settings.limits.setpoint is None:
            raise _Refusal("the configuration gives no limits.setpoint")
        return self.settings.limits.setpoint
