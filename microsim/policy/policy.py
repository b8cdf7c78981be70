"""A Policy: a model and its people under an allowance, levers and a way to pay for them."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeVar

import numpy as np

from microsim.arrays import Ints
from microsim.cashflows.cashflow import Cashflow, payments_of
from microsim.cashflows.interest import Interest
from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Workers
from microsim.engines.prepare import settle
from microsim.engines.projection import Projection, lay_out
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import simulate_projection
from microsim.errors import InputError, check_known, located
from microsim.model.model import Model
from microsim.policy.allowance import Allowance
from microsim.policy.apa import Apa, Reform
from microsim.policy.financing import Financing
from microsim.policy.levers import HazardLever, Lever, LifetimeCap, Morbidity, OnsetDelay, RuleLever
from microsim.policy.morbidity import entry_factors
from microsim.policy.onset import delay_factors
from microsim.population.population import Population

L = TypeVar("L", bound=Lever)

Settled = dict[Hashable, Projection]
"""Projections before their levers. It must not outlive the policies, whose parts are its keys."""


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """The arguments of a run, under a name. `apa` adds the cash flows "apa" and "own_payments".

    `levers` are by name, so that a variant can replace one of them.
    """

    name: str
    model: Model
    population: Population
    cashflows: Sequence[Cashflow] = ()
    _: KW_ONLY
    apa: Apa | None = None
    levers: Mapping[str, Lever] = field(default_factory=dict)
    financing: Financing | None = None
    interest: Interest | None = None
    start: int = 0
    years: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.levers, Mapping):
            remedy = 'Give them by name: {"prevention": EntryRates(0.9)}.'
            raise InputError("the levers have no names", remedy, key=("levers",))
        for name, lever in self.levers.items():
            if not isinstance(lever, Lever):
                remedy = "Give one such as EntryRates(0.9)."
                raise InputError(f"{lever!r} is not a lever", remedy, key=("levers", name))

    def __repr__(self) -> str:
        return f"Policy({self.name!r}, levers: {', '.join(self.levers) or 'none'})"

    def variant(self, name: str, **levers: Lever) -> "Policy":
        return replace(self, name=name, levers={**self.levers, **levers})

    def solve(self, workers: Workers = None) -> Result:
        projection = self.prepare()
        return self.financed(projection, solve_projection(projection, workers)).announce()

    def simulate(self, lives: int | None = None, seed: int = 0, workers: Workers = None) -> Result:
        projection = self.prepare()
        found = simulate_projection(projection, lives, seed, workers)
        return self.financed(projection, found).announce()

    def financed(self, projection: Projection, result: Result) -> Result:
        """The result with its table of contribution rates, if the policy has a financing."""
        if self.financing is None:
            return result
        table = self.financing.table(projection, result)
        return replace(result, tables={**result.tables, "financing": table})

    def prepare(self, settled: Settled | None = None) -> Projection:
        """Policies that are given the same `settled` settle the same people only once."""
        laid = (self.model, self.population, self.cashflows, self.interest, self.start, self.years)
        projection = lay_out(*laid)
        projection.check_covered()
        years = projection.start + np.arange(projection.years)
        if allowance := self.allowance(years):
            flows = [*self.cashflows, *allowance.cashflows()]
            projection = replace(projection, payments=payments_of(flows, projection.model, years))
        if self.financing:
            with located("financing"):
                self.financing.check(projection)
        warnings = list(self._idle(years))
        if self.apa:
            groups = np.concatenate([cohort.groups for cohort in projection.cohorts])
            warnings += self.apa.cautions(years, float((groups["age"] + groups["arrival"]).min()))
        projection = self._settled(projection, {} if settled is None else settled)
        return self._with_hazard_levers(projection, years).warn(*warnings)

    def _settled(self, projection: Projection, settled: Settled) -> Projection:
        """Of the cash flows, only the states with an elimination period bear on the settling."""
        waits = tuple(tuple(flow.paying) for flow in projection.payments if flow.elimination)
        morbidity = tuple(self._of(Morbidity).values())
        key = (id(self.model), id(self.population), self.start, self.years, waits, morbidity)
        if key not in settled:
            settled[key] = settle(self._with_morbidity(projection))
        return replace(settled[key], payments=projection.payments, forces=projection.forces)

    def allowance(self, years: Ints) -> Allowance | None:
        caps = self._of(LifetimeCap, most=1)
        if self.apa is None:
            for name in [*self._of(RuleLever), *caps]:
                cause = "this lever changes the allowance, and there is none"
                raise InputError(cause, "Add the rules of `apa`.", key=("levers", name))
            return None
        states = self.apa.states
        for state in states:
            check_known(state, self.model.living_states, "living state", "apa", "home", "ceilings")
        reform = self.reform(states, years)
        with located("apa"):
            allowance = Allowance(self.apa, years, reform, next(iter(caps.values()), None))
        for name in caps:
            with located("levers", name):
                allowance.cashflows()  # It refuses a cap that it cannot value.
        return allowance

    def reform(self, states: Sequence[str], years: Ints) -> Reform:
        """What the levers do to an allowance for these `states`."""
        reform = Reform.none(len(years), len(states))
        for name, lever in self._of(RuleLever).items():
            with located("levers", name):
                lever.apply(reform, states, years)
        return reform

    def _idle(self, years: Ints) -> Iterator[str]:
        for name, lever in self.levers.items():
            with located("levers", name):
                acts = lever.progress(years).any()
            if not acts:
                yield f"The lever '{name}' starts after the run ends, so it does nothing."

    def _with_morbidity(self, projection: Projection) -> Projection:
        """It comes before derived mortality is settled, which then follows it."""
        sexes = dict.fromkeys(cohort.sex for cohort in projection.cohorts)
        for name, lever in self._of(Morbidity, most=1).items():
            with located("levers", name):
                by_sex = {sex: entry_factors(projection, sex, lever) for sex in sexes}
            onsets = projection.model.onsets
            cohorts = [
                cohort.scaled(np.where(onsets, by_sex[cohort.sex][:, None], 1.0))
                for cohort in projection.cohorts
            ]
            projection = replace(projection, cohorts=cohorts)
        return projection

    def _with_hazard_levers(self, projection: Projection, years: Ints) -> Projection:
        cohorts = projection.cohorts
        for name, lever in self._of(HazardLever).items():
            with located("levers", name):
                factors = lever.factors(projection.model, years)
            cohorts = [cohort.scaled(factors) for cohort in cohorts]
        if delays := self._of(OnsetDelay):
            total = np.sum([lever.years * lever.progress(years) for lever in delays.values()], 0)
            with located("levers", next(iter(delays))):
                cohorts = [c.scaled(delay_factors(projection, c, total)) for c in cohorts]
        return replace(projection, cohorts=cohorts)

    def _of(self, kind: type[L], most: float = math.inf) -> dict[str, L]:
        found = {name: lever for name, lever in self.levers.items() if isinstance(lever, kind)}
        if len(found) > most:
            cause = f"the levers {' and '.join(found)} contradict each other"
            raise InputError(cause, "Keep one of them.", key=("levers",))
        return found
