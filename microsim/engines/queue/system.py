"""The System: one replication of the lives, the desks and users' processes, in a SimPy environment.

Only lives that ever need a place enter it, and only from the moment that they first do. With
users' processes, everyone does, from the moment that they join the run.
"""

from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import simpy

from microsim.arrays import Floats, Ints, Records
from microsim.engines.queue.desk import Desk, Request
from microsim.engines.queue.lives import Lives
from microsim.engines.queue.log import REQUEST
from microsim.engines.queue.paths import Path
from microsim.engines.queue.person import EARLY, Person
from microsim.engines.queue.places import ALL
from microsim.engines.queue.services import Service
from microsim.errors import InputError, check_known, check_number

Process = Generator[simpy.Event, Any, Any]
SystemProcess = Callable[["System"], Process]
PersonProcess = Callable[[Person], Process]


class Processes(NamedTuple):
    of_system: Sequence[SystemProcess] = ()
    of_person: Sequence[PersonProcess] = ()

    @property
    def exist(self) -> bool:
        return bool(self.of_system or self.of_person)


class System:
    """`env.now` counts years from the start. `random` is a numpy generator for users' processes."""

    def __init__(self, lives: Lives, services: Sequence[Service], processes: Processes) -> None:
        self.env = simpy.Environment(0.0)
        self.lives, self.services, self._processes = lives, services, processes
        self.model, self.horizon = lives.projection.model, lives.projection.horizon
        self.weight = lives.weight
        self.random = self.lives.generator("processes")
        self.shared: dict[str, Any] = {}
        """For processes to keep what they share in one replication, such as a resource."""

        self.targets: list[int] = self.model.targets.tolist()
        self.living: list[bool] = self.model.is_living.tolist()
        self._positions = {service.name: k for k, service in enumerate(services)}
        self.guards = [self._positions.get(state) for state in self.model.states]
        """For each state, the service that holds its places, if any."""
        self.settings = [(k, each) for k, each in enumerate(services) if each.state is None]
        self.luck = {k: self.lives.uniforms(f"need {each.name}") for k, each in self.settings}
        """A life needs a setting in the states whose `need` is above its luck."""
        self.regions = [self._regions(service) for service in services]
        self.desks = [self._desks(k) for k in range(len(services))]

        self.starting = True
        self.unsettled: deque[Desk] = deque()
        self.open: dict[Request, None] = {}
        self.closed: list[tuple[float, ...]] = []
        """As plain rows, which frees the people and spares the garbage collector."""
        self.diverted: dict[int, Path] = {}
        self.records: list[tuple[float, str, float]] = []
        self._people: list[Person] = []
        self._traits: dict[int, Mapping[str, Any]] = {}

    @property
    def year(self) -> float:
        """Calendar time."""
        return self.lives.projection.start + self.env.now

    @property
    def people(self) -> list[Person]:
        """Those who are alive and followed now."""
        self._people = [person for person in self._people if person.present]
        return list(self._people)

    def desk(self, care: str, region: str = ALL) -> Desk:
        service = self.position_of(care)
        check_known(region, self.services[service].regions, "region")
        return self.desks[service][self.services[service].regions.index(region)]

    def record(self, name: str, amount: float) -> None:
        """Add to the total of `name` for the present year, in the result's table `records`."""
        check_number(amount + 0, "record", name)  # True counts as 1.
        self.records.append((self.env.now, name, float(amount)))

    # The rest is for the engine.

    def run(self) -> "System":
        for desk in (desk for desks in self.desks for desk in desks):
            desk.resize(desk.service.places[desk.position[1], 0])
            self.env.process(self._follow_schedule(desk))
        for process in self._processes.of_system:
            self._start(process, self)
        self._bring_in()
        self.starting = False
        self.settle()
        # Unlike `run(until=…)`, this includes those who join on the last day.
        while self.env.peek() <= self.horizon:
            self.env.step()
        return self

    def log(self) -> Records:
        return np.array([*self.closed, *(request.row() for request in self.open)], REQUEST)

    def settle(self) -> None:
        """Fill the free places. A loop, since each admission may free a place elsewhere."""
        while self.unsettled:
            desk = self.unsettled.popleft()
            while (request := desk.next_in_line()) is not None:
                request.person.admit(request)

    def position_of(self, care: str) -> int:
        if care not in self._positions:
            raise InputError(f"there are no places named '{care}'", "Add them to the capacity.")
        return self._positions[care]

    def traits(self, life: int) -> Mapping[str, Any]:
        row = int(self.lives.row[life])
        if row not in self._traits:
            self._traits[row] = self.lives.projection.people.iloc[row].to_dict()
        return self._traits[row]

    def assessment(self, service: int, life: int, spell: int) -> float:
        found = self.services[service]
        if found.assessing is None:
            return found.delay
        return self.lives.assessment(found, life, spell) + found.delay

    def _follow_schedule(self, desk: Desk) -> Process:
        places = desk.service.places[desk.position[1]]
        for date in np.flatnonzero(places[1:] != places[:-1]).tolist():
            yield self.env.timeout(date + 1 - EARLY - self.env.now)
            desk.places = places[date + 1]

    def _bring_in(self) -> None:
        """In a random order, which settles who is first among those who ask at the same time."""
        lives = self.lives
        if not self.services and not self._processes.exist:
            return
        entering, spells = self._first_needs()
        order = np.argsort(self.lives.uniforms("turn")[entering])
        entering, spells = entering[order], spells[order]
        times = lives.paths.starts[lives.paths.offsets[entering] + spells]
        present = (spells == 0) & (times == 0)
        for life in entering[present].tolist():
            self._arrive(life)
        later = entering[~present], spells[~present], times[~present]
        if self._processes.exist:  # Those who join on a date come before any process due then.
            self._set_alarms(*later)
        else:
            self.env.process(self._year_by_year(*later))

    def _year_by_year(self, lives: Ints, spells: Ints, times: Floats) -> Process:
        """So that SimPy's schedule stays short."""
        years = times.astype(int)
        for year in np.unique(years).tolist():
            yield self.env.timeout(year - self.env.now)
            due = years == year
            self._set_alarms(lives[due], spells[due], times[due])

    def _set_alarms(self, lives: Ints, spells: Ints, times: Floats) -> None:
        delays = (times - self.env.now).tolist()
        for life, spell, delay in zip(lives.tolist(), spells.tolist(), delays, strict=True):
            simpy.Timeout(self.env, delay, (life, spell)).callbacks.append(self._wake)

    def _first_needs(self) -> tuple[Ints, Ints]:
        """The lives that the system must follow, and from which of their spells."""
        paths, life = self.lives.paths, self.lives.paths.lives
        needs = np.array([guard is not None for guard in self.guards])[paths.states]
        for k, service in self.settings:
            needs |= self.luck[k][life] < np.array(service.need)[paths.states]
        spells = np.flatnonzero(needs | self._processes.exist)
        spells = spells[np.diff(life[spells], prepend=-1) > 0]
        return life[spells], spells - paths.offsets[life[spells]]

    def _wake(self, timer: simpy.Event) -> None:
        value: Any = timer.value
        life, spell = value
        if spell:
            Person(self, life, spell - 1).on_time()
        else:
            self._arrive(life)
            self.settle()

    def _arrive(self, life: int) -> None:
        person = Person(self, life, 0)
        person.arrive()
        if self._processes.exist:
            self._people.append(person)
            for process in self._processes.of_person:
                self._start(process, person)

    def _start(self, process: Callable[[Any], Process], subject: object) -> None:
        steps = process(subject)
        if not isinstance(steps, Generator):
            name = getattr(process, "__name__", process)
            raise InputError(f"the process {name} is not a generator", "Make it yield events.")
        self.env.process(steps)

    def _desks(self, service: int) -> list[Desk]:
        found = self.services[service]
        roundings = self.lives.generator(f"rounding {found.name}").random(len(found.regions))
        return list(map(partial(Desk, self, service), range(len(roundings)), roundings.tolist()))

    def _regions(self, service: Service) -> Ints:
        if service.region_of_row is not None:
            return service.region_of_row[self.lives.row]
        shares = [service.rules.region_shares[region] for region in service.regions]
        return np.searchsorted(np.cumsum(shares)[:-1], self.lives.uniforms("region"), side="right")
