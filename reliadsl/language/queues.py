"""A crew's queue, written in variables and immediate lines. The encoding is our own.

Each job has a status and a place in a list that has no holes, so that one situation is one state. The list holds no
more order than the future depends on: it is sorted by priority where priorities never change, and a job that can never
be put down leaves it when it is taken. A guard reads only its own job and the crew's few counters, so a step costs the
simulator the length of the queue and not the number of components.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from reliadsl.ir.bookkeeping import QUEUE_PLACE, Additions, above, equal, minus, over_copies, plus
from reliadsl.ir.expr import FALSE, ONE, TOP, ZERO, Expr, apply, const, joined
from reliadsl.ir.model import Component, Crew, Line, Stage
from reliadsl.language import messages as m

_STATUSES = ("unserved", "served", "put down")
UNSERVED, SERVED, PUT_DOWN = map(const, range(3))
_ARRIVING = const(-1)
"""The place of a job while those that it overtakes make way."""


class Client(NamedTuple):
    """A component, with its lines that need one crew."""

    component: Component
    lines: Sequence[Line]

    @property
    def has_job(self) -> Expr:
        return joined("or", dict.fromkeys(line.guard for line in self.lines))

    @property
    def priority(self) -> Expr:
        """The most urgent of its enabled lines decides."""
        written = [(line.guard, line.needs.priority) for line in self.lines if line.needs]
        if len({priority for _, priority in written}) == 1:
            return written[0][1]
        return apply("min", *(apply("if", guard, priority, const(math.inf)) for guard, priority in written))


class _Job(NamedTuple):
    client: Client
    status: Expr
    place: Expr

    @property
    def is_served(self) -> Expr:
        return equal(self.status, SERVED)

    def is_at(self, place: Expr) -> Expr:
        """One shared formula, which in the simulator watches `place` only while the job is in the list."""
        return apply("and", apply("!=", self.place, ZERO), equal(self.place, place))


class Queue:
    """Adds the bookkeeping of one crew. `statuses` has each client's variable."""

    def __init__(self, crew: Crew, clients: Sequence[Client], additions: Additions) -> None:
        self.crew, self.additions = crew, additions
        priorities = {client.priority for client in clients}
        changing = any(not {"var", "sum"}.isdisjoint(priority.ops) for priority in priorities)
        differing = changing or len(priorities) > 1 or any(priority.mentions_state for priority in priorities)
        self.preempts = crew.preemptive and differing
        self.puts_down = self.preempts or crew.size.mentions_state
        self.is_sorted = differing and not changing
        self.is_searched = changing or (differing and self.puts_down and not self.preempts)
        """Whether the next job to take, or to put down, may be anywhere in the list."""
        self.most = joined("+", [client.component.size or ONE for client in clients])
        self.members = self._counter("members", misuse=m.crew_size(crew.name))
        self.busy, self.length, self.gap = map(self._counter, ("busy", "length", "gap"))
        self.jobs = list(map(self._job, clients))
        self.statuses = {job.client.component.name: job.status for job in self.jobs}
        on_duty = apply("min", crew.size, self.most)
        self._top_line(Stage.CHANGE_SHIFT, [apply("!=", self.members, on_duty)], {self.members: on_duty})
        self._add_leaving()
        self._add_joining()
        if self.is_searched:
            self._add_service_by_search()
        else:
            self._add_service_from_the_front()

    def _counter(self, name: str, **fields: Any) -> Expr:
        return self.additions.variable(TOP, f"{self.crew.name}:{name}", self.crew.place, self.most, **fields)

    def _job(self, client: Client) -> _Job:
        owner, place, variable = client.component.name, client.lines[0].place, self.additions.variable
        name = self.crew.name
        labels = _STATUSES if self._keeps_ages(client) else _STATUSES[:2]
        last = const(len(labels) - 1)
        status = variable(owner, f"{name}:job", place, last, shown="if set", kind="names", labels=labels)
        low = _ARRIVING if self.is_sorted else ZERO
        return _Job(client, status, variable(owner, name + QUEUE_PLACE, place, self.most, low=low, shown="if set"))

    def _keeps_ages(self, client: Client) -> bool:
        return self.puts_down and any(line.clock for line in client.lines)

    def _top_line(self, stage: Stage, guard: Sequence[Expr], values: Mapping[Expr, Expr]) -> None:
        self.additions.line(TOP, stage, guard, values, self.crew.place)

    def _line(self, job: _Job, stage: Stage, guard: Sequence[Expr], values: Mapping[Expr, Expr], **fields: Any) -> None:
        self.additions.line(job.client.component.name, stage, guard, values, job.client.lines[0].place, **fields)

    def _over_jobs(self, term: Callable[[_Job], Expr]) -> Expr:
        return joined("+", [over_copies(job.client.component, term(job)) for job in self.jobs])

    def _priority_at(self, place: Expr) -> Expr:
        return self._over_jobs(lambda job: apply("if", job.is_at(place), job.client.priority, ZERO))

    def _add_leaving(self) -> None:
        """A job that leaves the list leaves a gap, which moves to the end as those behind it step forward."""
        gap = self.gap
        for job in self.jobs:
            place = job.place
            known = apply("or", above(job.status), above(place))
            values = {job.status: UNSERVED, place: ZERO, gap: place, self.busy: minus(self.busy, job.is_served)}
            self._line(job, Stage.LEAVE, [known, apply("not", job.client.has_job)], values)
            behind = [above(place), above(place, ONE), equal(minus(place), gap)]
            self._line(job, Stage.MOVE_QUEUE, behind, {place: minus(place), gap: place})
        self._top_line(Stage.END_MOVE, [above(gap)], {gap: ZERO, self.length: minus(self.length)})

    def _add_joining(self) -> None:
        """A new job goes to the end. In a sorted list the less urgent ones then step back, and it takes the hole."""
        end, hole = plus(self.length), self._counter("hole") if self.is_sorted else None
        is_alone = len(self.jobs) == 1 and not (self.is_sorted or self.is_searched)
        for job in self.jobs:
            place = job.place
            is_new = [job.client.has_job, equal(job.status, UNSERVED), equal(place, ZERO)]
            values = {place: end} if hole is None else {place: _ARRIVING, hole: end}
            joins = "alone" if is_alone and not self._keeps_ages(job.client) else "with others"
            self._line(job, Stage.JOIN, is_new, values | {self.length: end}, joins=joins)
            if hole is not None:
                ahead = [above(place), above(self.most, place), equal(plus(place), hole)]
                yields = above(job.client.priority, self._priority_at(_ARRIVING))
                self._line(job, Stage.MOVE_QUEUE, [*ahead, yields], {place: plus(place), hole: place})
                self._line(job, Stage.END_MOVE, [equal(place, _ARRIVING), above(hole)], {place: hole, hole: ZERO})

    def _add_service_from_the_front(self) -> None:
        """These lines also hold with every place at 0, which is how the compiler serves interchangeable copies."""
        for job in self.jobs:
            self._add_taking(job, apply("<=", job.place, self.members if self.puts_down else ONE))
            if self.puts_down:
                surplus = apply("and", equal(job.place, ZERO), above(self.busy, self.members))
                self._add_putting_down(job, apply("or", above(job.place, self.members), surplus))

    def _add_service_by_search(self) -> None:
        first = self._pointer("first", lambda job: [above(job.place), apply("not", job.is_served)], "<")
        for job in self.jobs:
            self._add_taking(job, job.is_at(first))
        if self.puts_down:
            last = self._pointer("last", lambda job: [job.is_served, above(job.place)], ">")
            for job in self.jobs:
                outranked = [equal(self.busy, self.members), above(first)]
                outranked.append(above(job.client.priority, self._priority_at(first)))
                goes = joined(
                    "or", [above(self.busy, self.members), joined("and", outranked) if self.preempts else FALSE]
                )
                self._add_putting_down(job, apply("and", job.is_at(last), goes))

    def _pointer(self, name: str, is_candidate: Callable[[_Job], list[Expr]], beats: Any) -> Expr:
        """The place of the candidate that beats all others by priority and then by place, or 0 if there is none."""
        pointer = self._counter(name)
        there = self._over_jobs(lambda job: joined("and", [*is_candidate(job), job.is_at(pointer)]))
        self._top_line(Stage.POINT, [above(pointer), equal(there, ZERO)], {pointer: ZERO})
        best = self._priority_at(pointer)
        for job in self.jobs:
            priority = job.client.priority
            on_a_tie = apply("and", equal(priority, best), apply(beats, job.place, pointer))
            better = apply("or", equal(pointer, ZERO), apply(beats, priority, best), on_a_tie)
            self._line(job, Stage.POINT, [*is_candidate(job), better], {pointer: job.place})
        return pointer

    def _add_taking(self, job: _Job, is_next: Expr) -> None:
        guard = [job.client.has_job, apply("not", job.is_served), is_next, above(self.members, self.busy)]
        leaves = {} if self.puts_down else {job.place: ZERO, self.gap: job.place}
        self._line(job, Stage.TAKE, guard, {job.status: SERVED, self.busy: plus(self.busy)} | leaves)

    def _add_putting_down(self, job: _Job, is_last: Expr) -> None:
        status = PUT_DOWN if self._keeps_ages(job.client) else UNSERVED
        self._line(job, Stage.PUT_DOWN, [job.is_served, is_last], {job.status: status, self.busy: minus(self.busy)})
