"""A Scenario: everything that one run needs, loaded from a file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.agreement import Check, cross_check
from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Progress, Workers
from microsim.engines.projection import Projection
from microsim.engines.queue.check import check_queue
from microsim.engines.queue.places import Places
from microsim.engines.queue.replicator import Replicator
from microsim.engines.queue.simulate import run_replications
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import Sink, simulate_projection
from microsim.errors import InputError, Key, check_number, located
from microsim.model.model import Model
from microsim.policy.apa import Apa
from microsim.policy.financing import Financing
from microsim.policy.levers import Lever
from microsim.policy.policy import Policy, Settled
from microsim.population.population import Population
from microsim.report.about import About, Reference
from microsim.scenario import document
from microsim.scenario.inputs import Inputs
from microsim.scenario.kinds import PROJECTION, check_kind
from microsim.scenario.opening import open_spec
from microsim.scenario.parts import policies
from microsim.scenario.parts.capacity import (
    build_capacity,
    describe_capacity,
    engine_for,
    replicator_for,
)
from microsim.scenario.parts.cashflows import build_cashflow, describe_cashflow
from microsim.scenario.parts.interest import build_interest
from microsim.scenario.parts.models import scenario_model, split_overrides
from microsim.scenario.parts.populations import build_population
from microsim.scenario.parts.settings import RunSpec, build_settings
from microsim.scenario.schema import HeaderSpec, ReferenceSpec, ReportSpec, each, parse
from microsim.scenario.years import inherited_years

IN_RULES = re.compile(r"apa\.(incomes\.|.*\[)")


class ScenarioSpec(HeaderSpec):
    wording = ReportSpec

    model: Any
    population: Any
    cashflows: list[Any] = []
    interest: Any = None
    shocks: list[Any] = []
    capacity: dict[str, Any] = {}
    apa: Any = None
    levers: dict[str, Any] = {}
    financing: Any = None
    sweep: dict[str, Any] = {}
    basis: Any = None  # These four are read by `price` and `stress`.
    price: Any = None
    stress: Any = None
    solvency: Any = None
    run: Any = {}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A scenario file, loaded: `run` it, or take its `model`, `population` or `policy`."""

    name: str
    model: Model
    population: Population
    cashflows: Sequence[Cashflow]
    interest: Interest | None
    settings: RunSpec
    about: About
    document: document.Node
    """The scenario as merged, with its model file written out and its paths absolute."""
    inputs: Inputs
    apa: Apa | None = None
    levers: Mapping[str, Lever] = field(default_factory=dict)
    financing: Financing | None = None
    capacity: Mapping[str, Places] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {len(self.model.states)} states, {self.population})"

    @property
    def policy(self) -> Policy:
        """What is run, without the files and the settings of the engine."""
        if self.capacity:
            cause = f"'{self.name}' limits its places, which a Policy cannot"
            raise InputError(cause, "Use the scenario's own `run`, or `microsim compare`.")
        return self.unlimited

    @property
    def unlimited(self) -> Policy:
        """The policy before any limit on places."""
        return Policy(
            self.name,
            self.model,
            self.population,
            self.cashflows,
            apa=self.apa,
            levers=self.levers,
            financing=self.financing,
            interest=self.interest,
            start=int(self.settings.start),
            years=self.settings.years,
        )

    def resolved(self) -> dict[str, Any]:
        """The document with its defaults, as a manifest keeps it."""
        run = self.settings.model_dump(exclude_none=True)
        return {**self.document, "name": self.name, "run": run}

    def run(self, workers: Workers = None) -> Result:
        """Run the engine that the scenario names. No file is written."""
        projection = self.prepare().warn(*inherited_years(self.document))
        return self.compute(projection, workers).announce()

    def prepare(self, settled: Settled | None = None) -> Projection:
        with self.blaming():
            laid = self.unlimited.prepare(settled).warn(*self.inputs.warnings)
            return self.replicator(laid).projection if self.settings.engine == "queue" else laid

    def replicator(self, projection: Projection) -> Replicator:
        """One replication of the queue engine, as a function of its seed."""
        lives = None if self.settings.lives == "all" else int(self.settings.lives)
        return replicator_for(self.unlimited, projection, self.capacity, lives)

    def compute(
        self,
        projection: Projection,
        workers: Workers = None,
        sink: Sink | None = None,
        progress: Progress | None = None,
    ) -> Result:
        settings = self.settings
        lives = None if settings.lives == "all" else int(settings.lives)
        with self.blaming():
            if settings.engine == "exact":
                result = solve_projection(projection, workers, progress)
            elif settings.engine == "queue":
                one, count = self.replicator(projection), settings.replications
                result = run_replications(one, count, settings.seed, workers, sink, progress)
            else:
                seed = settings.seed
                result = simulate_projection(projection, lives, seed, workers, sink, progress)
        return self.unlimited.financed(projection, result)

    def check(
        self,
        projection: Projection,
        result: Result,
        workers: Workers = None,
        progress: Progress | None = None,
    ) -> Check:
        """The result against another engine's."""
        seed = self.settings.seed
        with self.blaming():
            if self.settings.engine == "queue":
                return check_queue(self.replicator(projection), result, seed, workers, progress)
            return cross_check(projection, result, seed, workers, progress)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """The engines name their own arguments, which a scenario keeps under `[run]`."""
        with document.blaming(self.document):
            try:
                yield
            except InputError as error:
                if error.key and error.key[0] in RunSpec.model_fields:
                    error.key = ("run", *error.key)
                if error.key == ("population",) and "groups" in self.document["population"]:
                    error.key = ("population", "groups")
                raise


def load_scenario(
    path: str | Path, overrides: Mapping[str, Any] | None = None, entry: Key = ()
) -> Scenario:
    """Read a scenario file. `overrides` sets keys as `--set` does: `{"run.years": 20}`.

    `path` may also be the manifest of a run; `entry` picks a scenario in that of a comparison.
    """
    early, late = split_overrides(overrides)
    # These reach into a list in a file of rules, so they wait until it has been read.
    in_rules = {key: early.pop(key) for key in list(early) if IN_RULES.match(key)}
    content, chain = document.load(Path(path), early, entry)
    with document.blaming(content):
        check_kind(content, PROJECTION)
        opened = open_spec(ScenarioSpec, content, chain, "scenario")
        spec, inputs, labels = opened.spec, opened.inputs, opened.wording.labels
        with located("capacity"):
            capacity = build_capacity(spec.capacity, inputs)
        with located("run"):
            settings = build_settings(spec.run)
            settings.engine = engine_for(capacity, spec.run)
        with located("report", "references"):
            references = each(spec.report.get("references", []), _reference)
        model = scenario_model(content, late, inputs)
        with located("population"):
            population, people = build_population(
                spec.population, model, int(settings.start), inputs, labels
            )
        with located("cashflows"):
            cashflows = each(spec.cashflows, build_cashflow)
        with located("interest"):
            interest, discounting = build_interest(spec.interest, inputs)
        costs = [describe_cashflow(flow, labels) for flow in cashflows]
        people += describe_capacity(capacity, labels)
        assumptions = [*people, *costs, *[discounting] * bool(costs or spec.apa)]
        about = replace(opened.about(assumptions), references=references)
        scenario = Scenario(
            opened.name, model, population, cashflows, interest, settings, about, content, inputs
        )
        return _with_policy(replace(scenario, capacity=capacity), spec, in_rules)


def _with_policy(scenario: Scenario, spec: ScenarioSpec, in_rules: Mapping[str, Any]) -> Scenario:
    content, about = scenario.document, scenario.about
    if spec.apa is not None:
        with located("apa"):
            content["apa"] = policies.include_rules(spec.apa, scenario.inputs)
    for key, value in in_rules.items():
        document.override(content, key, value)
    if "apa" in content:
        with located("apa"):
            scenario = replace(scenario, apa=policies.build_apa(content["apa"]))
    if spec.financing is not None:
        with located("financing"):
            scenario = replace(scenario, financing=policies.build_financing(spec.financing))
    with located("levers"):
        scenario = replace(scenario, levers=policies.build_levers(spec.levers))
    described = policies.describe_policy(scenario.unlimited, content, about.labels)
    return replace(
        scenario,
        about=replace(
            about,
            assumptions=[*about.assumptions, *described],
            caveats=[*about.caveats, *inherited_years(content)],
        ),
    )


def _reference(table: Any) -> Reference:
    spec = parse(ReferenceSpec, table)
    for year, count in spec.counts.items():
        check_number(count, "counts", year, above=0)
        if not year.isdecimal():
            remedy = "Write it as counts = { 2030 = 1_591_000 }."
            raise InputError(f"'{year}' is not a year", remedy, key=("counts",))
    return Reference(spec.label, {int(year): n for year, n in spec.counts.items()}, spec.source)
