"""Rounds of operations on one model at once, each with one fault. The seed decides whose step comes next."""

import itertools
import random
import uuid
from collections import Counter
from dataclasses import dataclass, field

from .actor import Actor, Verdict
from .ledger import Ledger, Report
from .operations import ALIAS, WRITERS, Operation, Outcome, attempt

_ROUNDS_A_MODEL = 10
_VERBS = ("train", "update", "rollback", "alias", "alias", "delete", "delete", "gc", "gc", "thin", "read")
# What the victim is told at the chosen step, and at each one after it.
_VERDICTS = {
    "error": (Verdict.REFUSE, Verdict.GO),
    "outage": (Verdict.REFUSE, Verdict.REFUSE),
    "full disk": (Verdict.FILL_DISK, Verdict.GO),
    "500 after acting": (Verdict.FAIL_AFTER, Verdict.GO),
    "lost reply": (Verdict.HANG_UP, Verdict.GO),
    "lost reply, then outage": (Verdict.HANG_UP, Verdict.REFUSE),
}
_ON_DISK = ("kill", "kill", "race", "race", "error", "outage", "full disk")
_ON_S3 = (*_ON_DISK, "500 after acting", "lost reply", "lost reply, then outage")
_OVERCOME_ON_S3 = ("error", "500 after acting", "lost reply")


@dataclass(frozen=True)
class Fault:
    """Strikes the first operation of a round at its `step`. A race has no victim."""

    kind: str = "race"
    step: int = 0


@dataclass
class Findings:
    faults: Counter[str] = field(default_factory=Counter)
    acknowledged: int = 0
    reads: int = 0
    violations: list[str] = field(default_factory=list)


class Soak:
    """Close it after use, to end its processes."""

    def __init__(self, root: str, seed: int) -> None:
        self.findings = Findings()
        self._root, self._on_s3, self._chance = root, root.startswith("s3://"), random.Random(seed)
        self._values, self._steps = itertools.count(1000), Counter[str]()
        for verb in ("train", "update"):  # so that each process is forked with everything loaded
            attempt(Operation(verb, next(self._values)), f"{root}/warm")
        self._actors = [Actor(root) for _ in range(3)]
        self._new_model()

    def close(self) -> None:
        for actor in self._actors:
            actor.close()

    def kill_at_every_step(self, verb: str) -> None:
        """Kill an operation before its first step, then before its second, and so on until one gets through."""
        for step in itertools.count():
            if not self.play([self._operation(verb)], Fault("kill", step)):
                return self._new_model()
            self._expire_leases()

    def run_until(self, faults: int) -> None:
        """Play random rounds until so many faults have struck. Each model's last round drops it."""
        while self.findings.faults.total() < faults:
            self._rounds += 1
            kind = self._chance.choice(_ON_S3 if self._on_s3 else _ON_DISK)
            verbs = self._chance.choices(_VERBS, k=self._chance.choice([2, 3] if kind == "race" else [1, 2, 3]))
            if self._rounds == _ROUNDS_A_MODEL:
                self._expire_leases()
                verbs = self._chance.sample(["drop", verbs[0]], 2)
            operations = list(dict.fromkeys(map(self._operation, verbs)))
            known = len(self.findings.violations)
            self.play(operations, Fault(kind, self._chance.randrange(self._steps[verbs[0]] or 1)))
            if self._rounds == _ROUNDS_A_MODEL or not self._ledger.live or len(self.findings.violations) > known:
                self._new_model()
            elif self._chance.random() < 0.5:
                self._expire_leases()

    def play(self, operations: list[Operation], fault: Fault) -> bool:
        """Run one round and check it. Tell whether its fault struck."""
        actors = self._actors[: len(operations)]
        for actor, operation in zip(actors, operations, strict=True):
            actor.send((operation, self._ledger.uri))
        steps, trace = self._interleave(actors, fault)
        struck = len(actors) > 1 if fault.kind == "race" else steps[0] > fault.step
        fatal = struck and fault.kind != "race" and not (self._on_s3 and fault.kind in _OVERCOME_ON_S3)
        reports = []
        for number, (actor, operation) in enumerate(zip(actors, operations, strict=True)):
            assert isinstance(actor.waiting, Outcome)
            reports.append(Report(operation, actor.waiting, excused=fatal and number == 0))
            if not actor.waiting.error:
                self._steps[operation.verb] = steps[number]
                self.findings.acknowledged += operation.verb in WRITERS
                self.findings.reads += operation.verb == "read"
        self.findings.faults.update([fault.kind] * struck)
        for violation in self._ledger.violations(reports):
            self.findings.violations.append("\n  ".join([violation, str(fault), *map(str, reports), *trace]))
        return struck

    def _interleave(self, actors: list[Actor], fault: Fault) -> tuple[list[int], list[str]]:
        """Let one actor at a time take a burst of steps. Long bursts stall the others, which opens narrow windows."""
        steps, trace, pace = [0] * len(actors), [], self._chance.choice([1, 3, 10, 30])
        while busy := [number for number, actor in enumerate(actors) if isinstance(actor.waiting, str)]:
            number = self._chance.choice(busy)
            actor = actors[number]
            for _ in range(1 + int(self._chance.expovariate(1 / pace))):
                if isinstance(actor.waiting, str):
                    trace.append(f"{number}: {actor.waiting}")
                    _take_step(actor, steps[number], Fault() if number else fault)
                    steps[number] += 1
        return steps, trace

    def _operation(self, verb: str) -> Operation:
        recent = self._ledger.live[-2:]  # few, so that operations meet
        if verb in ("train", "update"):
            return Operation(verb, next(self._values))
        choices = {
            "gc": [None, 1, 2],
            "thin": [1, 2],
            "drop": [None],
            "read": [None, *recent, *[ALIAS] * bool(self._ledger.alias)],
        }
        return Operation(verb, self._chance.choice(choices.get(verb, recent)))

    def _new_model(self) -> None:
        self._ledger, self._rounds = Ledger(f"{self._root}/m{uuid.uuid4().hex[:8]}"), 0
        for verb in ("train", "update"):
            self.play([self._operation(verb)], Fault())

    def _expire_leases(self) -> None:
        """Do what time does to the announcements of dead processes."""
        store = self._ledger.folder.store
        for entry in store.files("runs") + store.files("claims"):
            store.remove(entry.path)


def _take_step(actor: Actor, step: int, fault: Fault) -> None:
    if fault.kind == "race" or step < fault.step:
        actor.send(Verdict.GO)
    elif fault.kind == "kill":
        actor.kill()
    else:
        actor.send(_VERDICTS[fault.kind][step > fault.step])
