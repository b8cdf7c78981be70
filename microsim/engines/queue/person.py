"""A Person: one life, played out in time so that it can meet the others.

The life follows the path that was drawn for it in advance, until a full state or a user's process
diverts it. From then on each move is drawn when the one before it has happened.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simpy import Event, Timeout

from microsim.engines.queue.desk import ASSESSED, INSIDE, Desk, Request
from microsim.engines.thinning.sampler import STAYS
from microsim.errors import InputError, check_known
from microsim.model.clocks import INSTANT

if TYPE_CHECKING:
    from microsim.engines.queue.system import System

EARLY = 1e-7
"""Years (3 s). Places open and emigrants leave this long before 1 January, so that the counts of
that day include whoever takes the places."""


class Person:
    """What a process may read and do. The person stands for `system.weight` people."""

    def __init__(self, system: "System", life: int, spell: int) -> None:
        self.system, self.life = system, life
        self.present = True
        """False after death, emigration or the closing age."""
        self._times, self._states, self._moves = system.lives.path(life)
        self._stop: float = system.lives.paths.stop.item(life)
        self._spell, self._redraws = spell, 0
        self._requests: list[Request | None] = [None] * len(system.services)
        self._wishes: dict[int, bool] = {}
        self._timer: Event | None = None
        self._changed: Event | None = None

    def __repr__(self) -> str:
        return f"Person({self.id}, aged {self.age:.1f}, {self.state})"

    @property
    def id(self) -> int:
        """As in the histories."""
        return self.life + 1

    @property
    def state(self) -> str:
        return self.system.model.states[self._states[self._spell]]

    @property
    def age(self) -> float:
        return float(self.system.lives.paths.age[self.life]) + self.system.env.now

    @property
    def duration(self) -> float:
        """Years in the present state."""
        before = 0.0 if self._spell else float(self.system.lives.paths.duration[self.life])
        return before + max(self.system.env.now - self._times[self._spell], 0.0)

    @property
    def traits(self) -> Mapping[str, Any]:
        """The person's row of the population: sex, covariates, and their age and state in it."""
        return self.system.traits(self.life)

    @property
    def changed(self) -> Event:
        """Happens at the next move, admission, or end of observation."""
        if self._changed is None:
            self._changed = self.system.env.event()
        return self._changed

    def has_place(self, care: str) -> bool:
        request = self._requests[self.system.position_of(care)]
        return request is not None and request.stage == INSIDE

    def is_waiting(self, care: str) -> bool:
        """In assessment or on the list."""
        request = self._requests[self.system.position_of(care)]
        return request is not None and request.stage != INSIDE

    def move_to(self, state: str) -> None:
        """Take one of the model's transitions now, or wait for a place if the state is full."""
        model = self.system.model
        check_known(state, model.states, "state")
        ends = [(move.source, move.target) for move in model.transitions]
        if not self.present:
            raise InputError(f"{self} is no longer followed", "Check `person.present` first.")
        if (self.state, state) not in ends:
            remedy = "Add it, with a rate of 0 if only a process takes it."
            raise InputError(f"the model has no transition {self.state} → {state}", remedy)
        if self.system.env.now < self._stop - EARLY:
            self._attempt(ends.index((self.state, state)), planned=False)
            self.system.settle()

    def set_need(self, setting: str, needed: bool | None) -> None:
        """Whether the person needs a place in a setting from now on. None restores its `need`."""
        check_known(setting, [s.name for _, s in self.system.settings], "care setting")
        self._wishes.pop(self.system.position_of(setting), None)
        if needed is not None:
            self._wishes[self.system.position_of(setting)] = needed
        if self.present:
            self._review_settings()
            self.system.settle()

    # The rest is for the System.

    def arrive(self) -> None:
        """Someone who joins the run in a state has nowhere else to wait, so takes a place."""
        service = self.system.guards[self._states[0]]
        if service is not None:
            request = self._open(service)
            request.desk.seat(request, self.system.env.now)
        self._review_settings()
        self._set_timer()

    def on_time(self, timer: Event | None = None) -> None:
        """The planned move or the end of observation has come, unless the plan has changed."""
        if timer is not self._timer:
            return
        if self._moves[self._spell] == STAYS:
            self._leave(self._stop, died=False)
        else:
            self._attempt(self._moves[self._spell], planned=True)
        self.system.settle()

    def admit(self, request: Request) -> None:
        if self.system.env.now >= self._last_moment() - INSTANT:
            self._leave(self._stop, died=False)
            return
        request.desk.seat(request, self.system.env.now)
        if request.move != STAYS:
            self._move(request.move, planned=False)
        else:
            self._review_settings()
            self._announce()

    def _attempt(self, move: int, planned: bool) -> None:
        service = self.system.guards[self.system.targets[move]]
        if service is None:
            self._move(move, planned)
        elif self._requests[service] is None:
            request = self._ask(service)
            request.move = move
            if request.stage == INSIDE:
                self._move(move, planned)
            else:
                self._redraws += 1
                self._draw()

    def _move(self, move: int, planned: bool) -> None:
        system, now = self.system, self.system.env.now
        if not planned:
            latest = math.nextafter(self._stop, 0)
            self._replan(max(min(now, latest), self._times[self._spell]), move)
        self._spell, self._redraws = self._spell + 1, 0
        state = self._states[self._spell]
        if not system.living[state]:
            self._leave(now, died=True)
            return
        for service, request in enumerate(self._requests):
            if request is None:
                continue
            if request.stage != INSIDE and state > request.state:
                request.worsened = min(request.worsened, now)
            if request.desk.service.state not in (None, state):
                self._close(service, now)
        self._review_settings()
        if self.life in system.diverted:
            self._draw()
        else:
            self._set_timer()
        self._announce()

    def _draw(self) -> None:
        """The next move, from the exits that the person is not already waiting to take."""
        system = self.system
        waits = (r.move for r in self._requests if r is not None and r.stage != INSIDE)
        closed = tuple(move for move in waits if move != STAYS)
        time, move = system.lives.next_move(
            self.life,
            self._states[self._spell],
            self.duration,
            max(system.env.now, self._times[self._spell]),
            (self._spell, self._redraws),
            closed,
        )
        self._replan(time, move)
        self._set_timer()

    def _replan(self, time: float, move: int) -> None:
        """Forget what was planned. The present spell ends at `time`, unless there is no move."""
        spell = self._spell
        del self._times[spell + 1 :], self._states[spell + 1 :], self._moves[spell:]
        if move != STAYS:
            self._times.append(time)
            self._states.append(self.system.targets[move])
            self._moves.append(move)
        self._moves.append(STAYS)
        self.system.diverted[self.life] = (self._times, self._states, self._moves)

    def _set_timer(self) -> None:
        env, stays = self.system.env, self._moves[self._spell] == STAYS
        time = self._last_moment() if stays else self._times[self._spell + 1]
        self._timer = Timeout(env, max(time - env.now, 0.0))
        self._timer.callbacks.append(self.on_time)

    def _last_moment(self) -> float:
        """Those who are there when the run ends never leave."""
        if self.system.lives.paths.emigrates[self.life]:
            return self._stop - EARLY
        return self._stop if self._stop < self.system.horizon else math.inf

    def _leave(self, time: float, died: bool) -> None:
        self.present, self._timer = False, None
        for service, request in enumerate(self._requests):
            if request is not None:
                request.died = died
                self._close(service, time)
        self._announce()

    def _review_settings(self) -> None:
        system, state = self.system, self._states[self._spell]
        for k, service in system.settings:
            needed = self._wishes.get(k, system.luck[k][self.life] < service.need[state])
            if needed and service.replaced_by:
                needed = not any(map(self.has_place, service.replaced_by))
            request = self._requests[k]
            if request is None:
                if needed:
                    self._ask(k)
            elif needed:
                request.desk.reorder(request, state)
            else:
                self._close(k, system.env.now)

    def _ask(self, service: int) -> Request:
        """The request is seated at once if it can be. At the start, all wait for their turn."""
        system, request = self.system, self._open(service)
        desk, now = request.desk, request.asked
        delay = 0.0 if system.starting else system.assessment(service, self.life, self._spell)
        if delay > 0:
            Timeout(system.env, delay, request).callbacks.append(self._on_assessed)
        elif desk.has_room and not system.starting:
            desk.seat(request, now)
        else:
            desk.enlist(request, request.state, now)
        return request

    def _on_assessed(self, timer: Event) -> None:
        request: Request = timer.value  # type: ignore[assignment]
        if request.stage == ASSESSED:
            request.desk.enlist(request, self._states[self._spell], self.system.env.now)
            self.system.settle()

    def _open(self, service: int) -> Request:
        system = self.system
        desk: Desk = system.desks[service][system.regions[service][self.life]]
        request = Request(desk, self, self._states[self._spell], system.env.now)
        self._requests[service] = request
        system.open[request] = None
        return request

    def _close(self, service: int, time: float) -> None:
        request, self._requests[service] = self._requests[service], None
        assert request is not None
        request.desk.close(request, time)

    def _announce(self) -> None:
        if self._changed is not None:
            event, self._changed = self._changed, None
            event.succeed(self)
