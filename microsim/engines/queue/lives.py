"""The lives of one replication, drawn by the simulation's own compiled samplers.

They all have the same weight, since each takes one place. Their random numbers are keyed by life,
so two scenarios with the same seed give each life the same luck.
"""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from microsim.arrays import Floats
from microsim.engines.projection import Projection
from microsim.engines.queue.paths import Path, offsets_of
from microsim.engines.queue.services import Service
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.random_numbers import branches, life_keys, uniforms
from microsim.engines.thinning.sampler import STAYS, Paths, Sampler
from microsim.model.shocks import Shock

_SPELLS = 1 << 20
"""More than any life has. A stream's label is a spell's number, plus this times its purpose."""


class Samplers:
    """Made when first needed, and kept for all the replications. They travel empty."""

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        self._encoders: dict[tuple[int, ...], Encoder] = {}
        self._of_cohort: dict[tuple[int, tuple[int, ...]], Sampler] = {}
        self._of_assessment: dict[tuple[str, str], Sampler] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Samplers, (self.projection,)

    def of_cohort(self, cohort: int, closed: tuple[int, ...] = ()) -> Sampler:
        """With no hazard on the `closed` transitions, and that of each other one unchanged."""
        if (cohort, closed) not in self._of_cohort:
            own = self.projection.cohorts[cohort]
            rules = self._encoder(closed).rules_for(own)
            self._of_cohort[cohort, closed] = Sampler(self.projection, own, rules)
        return self._of_cohort[cohort, closed]

    def of_assessment(self, service: Service, sex: str) -> Sampler:
        if (service.name, sex) not in self._of_assessment:
            assert service.assessing is not None
            (cohort,) = (each for each in service.assessing.cohorts if each.sex == sex)
            self._of_assessment[service.name, sex] = Sampler(service.assessing, cohort)
        return self._of_assessment[service.name, sex]

    def _encoder(self, closed: tuple[int, ...]) -> Encoder:
        if closed not in self._encoders:
            model = self.projection.model
            moves = [model.transitions[move] for move in closed]
            if moves:
                model = model.with_shocks(*(Shock(move.source, move.target, 0) for move in moves))
            self._encoders[closed] = Encoder(replace(self.projection, model=model))
        return self._encoders[closed]


class Lives:
    """A systematic sample: on average each group gets its count / weight lives, however few."""

    def __init__(self, samplers: Samplers, weight: float, seed: int) -> None:
        self.samplers, self.weight, self.seed = samplers, weight, seed
        self.projection = projection = samplers.projection
        groups = np.concatenate([cohort.groups for cohort in projection.cohorts])
        sizes = offsets_of(np.array([len(cohort.groups) for cohort in projection.cohorts]))
        shares = np.append(0.0, np.cumsum(groups["count"])) / weight
        firsts = np.floor(shares.round(6) + self.generator("sample").random()).astype(np.int64)
        group = np.repeat(np.arange(len(groups)), np.diff(firsts))
        self.row = groups["row"][group]
        """Each life's place in Projection.people."""
        self.bounds = firsts[sizes]
        """The first life of each cohort, then the number of lives."""
        self.cohort = np.repeat(np.arange(len(sizes) - 1), np.diff(self.bounds))
        self._group = group - sizes[self.cohort]
        self._keys = life_keys(seed, self.row, np.arange(len(group)) - firsts[group])
        spans = map(slice, self.bounds[:-1], self.bounds[1:])
        self.paths = Paths.join(
            [
                samplers.of_cohort(cohort).draw(self._group[span], self._keys[span])
                for cohort, span in enumerate(spans)
            ]
        )
        self._targets = projection.model.targets.tolist()

    def __len__(self) -> int:
        return len(self.row)

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def uniforms(self, purpose: str) -> Floats:
        """One for each life."""
        return uniforms(branches(self._keys, _label(purpose)), 0)

    def path(self, life: int) -> Path:
        paths = self.paths
        span = slice(paths.offsets[life], paths.offsets[life + 1])
        times, states = paths.starts[span].tolist(), paths.states[span].tolist()
        moves = paths.moves[span].tolist()
        if moves[-1] != STAYS:
            times.append(float(paths.ends[span.stop - 1]))
            states.append(self._targets[moves[-1]])
            moves.append(STAYS)
        return times, states, moves

    def next_move(
        self,
        life: int,
        state: int,
        duration: float,
        time: float,
        luck: tuple[int, int],
        closed: tuple[int, ...],
    ) -> tuple[float, int]:
        """`luck` is the number of the spell, and that of the draws already used up in it.

        So a life that is admitted late has the same luck afterwards as if it had not waited.
        """
        return self.samplers.of_cohort(self.cohort.item(life), closed).next_move(
            self._group.item(life),
            self._keys[life],
            luck[0] + luck[1] * _SPELLS,
            state,
            age=self.paths.age.item(life),
            duration=duration,
            time=time,
            stop=self.paths.stop.item(life),
        )

    def assessment(self, service: Service, life: int, spell: int) -> float:
        """Years, drawn from the service's law; infinite if it would outlast the run."""
        sex = self.projection.cohorts[self.cohort[life]].sex
        sampler = self.samplers.of_assessment(service, sex)
        label, stop = _label(f"assessment {service.name}") + spell, self.projection.horizon
        years, move = sampler.next_move(
            0, self._keys[life], label, 0, age=0.0, duration=0.0, time=0.0, stop=stop
        )
        return np.inf if move == STAYS else years


def _label(purpose: str) -> int:
    return (zlib.crc32(purpose.encode()) + (1 << 32)) * _SPELLS
