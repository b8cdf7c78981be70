"""A Desk: the places and the waiting list of one service in one region.

SimPy's own resources have a fixed capacity, and take time in proportion to the length of the list
to drop or reorder a request. Here places change, and long lists lose people all the time.
"""

import math
from heapq import heappop, heappush
from itertools import count
from typing import TYPE_CHECKING

from microsim.engines.queue.places import check_places
from microsim.engines.queue.services import Service
from microsim.engines.thinning.sampler import STAYS
from microsim.errors import InputError

if TYPE_CHECKING:
    from microsim.engines.queue.person import Person
    from microsim.engines.queue.system import System

ASSESSED, LISTED, INSIDE, CLOSED = range(4)
"""The stages of a request."""
NEVER = math.inf


class Request:
    """One need for a place, from its onset to its end. Times that have not come are infinite."""

    __slots__ = (
        *("admitted", "asked", "desk", "died", "ended", "listed", "move", "person", "rank"),
        *("stage", "state", "turn", "worsened"),
    )

    def __init__(self, desk: "Desk", person: "Person", state: int, now: float) -> None:
        self.desk, self.person, self.state = desk, person, state
        self.stage, self.asked = ASSESSED, now
        self.listed = self.admitted = self.ended = self.worsened = NEVER
        self.rank = self.turn = 0
        self.died = False
        self.move = STAYS
        """For a place in a state, the transition that is held up."""

    def row(self) -> tuple[float, ...]:
        """For the log."""
        who = (self.person.life, *self.desk.position, self.state)
        return (*who, self.asked, self.listed, self.admitted, self.ended, self.worsened, self.died)


class Desk:
    """`places`, `occupied` and `waiting` count people, whatever the size of the sample."""

    def __init__(self, system: "System", service: int, region: int, rounding: float) -> None:
        self.service: Service = system.services[service]
        self.position = (service, region)
        self._system, self._rounding = system, rounding
        self._room, self._inside, self._listed = 0.0, 0, 0
        self._list: list[tuple[int, int, Request]] = []
        self._turns = count()
        self.changes: list[tuple[float, float]] = []
        """Each time that the places were set, with the lives that they then held."""

    def __repr__(self) -> str:
        return f"Desk({self.service.name!r}, {self.occupied:g} of {self.places:g} places taken)"

    @property
    def places(self) -> float:
        """A process may set it. Nobody is turned out when it falls."""
        return self._places

    @places.setter
    def places(self, people: float) -> None:
        check_places(people, "places")
        size, weight = self._system.lives.projection.size, self._system.weight
        if round(size / weight) > round(size) and 0 < people < math.inf:
            raise InputError(
                f"a process limits the places of {self.service.name} in a run with more lives than "
                "people, which would understate their queues",
                "Leave out `lives`, and ask for more `replications`.",
            )
        self.resize(people)
        self._system.settle()

    @property
    def occupied(self) -> float:
        return self._inside * self._system.weight

    @property
    def waiting(self) -> float:
        """On the list: those in assessment are not."""
        return self._listed * self._system.weight

    @property
    def has_room(self) -> bool:
        """For a newcomer, who passes nobody on the list."""
        return self._inside < self._room and not self._listed

    def resize(self, people: float) -> None:
        """A sample holds places / weight lives, rounded at random so as to be right on average."""
        self._places, lives = people, round(people / self._system.weight, 9)
        unlimited = lives == math.inf or self.service.admits_all
        self._room = math.inf if unlimited else math.floor(lives + self._rounding)
        self.changes.append((self._system.env.now, self._room))
        self._system.unsettled.append(self)

    def seat(self, request: Request, now: float) -> None:
        self._listed -= request.stage == LISTED
        self._inside += 1
        request.stage, request.admitted, request.listed = INSIDE, now, min(request.listed, now)

    def enlist(self, request: Request, state: int, now: float) -> None:
        request.stage, request.listed, request.turn = LISTED, now, next(self._turns)
        request.rank = self.service.ranks[state]
        heappush(self._list, (request.rank, request.turn, request))
        self._listed += 1
        if self._inside < self._room:
            self._system.unsettled.append(self)

    def reorder(self, request: Request, state: int) -> None:
        """A new state may bring a new priority. The date of joining the list is kept."""
        if request.stage == LISTED and request.rank != self.service.ranks[state]:
            request.rank = self.service.ranks[state]
            heappush(self._list, (request.rank, request.turn, request))

    def close(self, request: Request, now: float) -> None:
        if request.stage == INSIDE:
            self._inside -= 1
            if self._listed:
                self._system.unsettled.append(self)
        self._listed -= request.stage == LISTED
        request.stage, request.ended = CLOSED, now
        del self._system.open[request]
        self._system.closed.append(request.row())

    def next_in_line(self) -> Request | None:
        """If there is room. Entries that have lapsed or been reordered are dropped as they come."""
        while self._listed and self._inside < self._room:
            rank, _, request = heappop(self._list)
            if request.stage == LISTED and request.rank == rank:
                return request
        return None
