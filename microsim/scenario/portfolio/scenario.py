"""A PortfolioScenario: policies, their products and a basis, loaded from a file."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.from_population import as_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.errors import InputError, Key, announce, check_known, located
from microsim.model.model import Model
from microsim.report.about import About, Assumption
from microsim.report.portfolio.contracts import describe_contract
from microsim.scenario import document, schema
from microsim.scenario.inputs import Inputs
from microsim.scenario.kinds import PORTFOLIO, PROJECTION, check_kind
from microsim.scenario.opening import Opened, open_spec
from microsim.scenario.parts.cashflows import build_cashflow, describe_cashflow
from microsim.scenario.parts.interest import build_interest
from microsim.scenario.parts.models import scenario_model, split_overrides
from microsim.scenario.parts.populations import build_population
from microsim.scenario.parts.products import build_products
from microsim.scenario.parts.settings import RunSpec, build_settings
from microsim.scenario.schema import FileSpec, Spec, each, parse

PROJECTIONS_ONLY = ("apa", "levers", "financing", "sweep", "capacity")
RUN_OF_PROJECTIONS = ("replications", "draws", "draw_lives", "histories")


class PortfolioScenarioSpec(schema.HeaderSpec):
    wording = schema.ReportSpec

    model: Any
    portfolio: Any = None
    products: list[Any] = []
    population: Any = None
    cashflows: list[Any] = []
    interest: Any = None
    shocks: list[Any] = []
    basis: Any = {}
    price: Any = {}
    stress: Any = {}
    solvency: Any = {}
    run: Any = {}


class WrittenPoliciesSpec(Spec):
    policies: list[dict[str, Any]]
    source: str = ""


class BasisSpec(Spec):
    inflation: float | list[float] = 0.0
    expense_inflation: float = 0.0
    expense_factor: float = 1.0
    lapse_factor: float = 1.0
    lapse_largest_fall: float = 1.0
    mass_lapse: float = 0.0
    revision: float = 0.0
    revision_of_future_claims: bool = False
    source: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioScenario:
    name: str
    contracts: Sequence[Contract]
    policies: Portfolio | None
    """None if the scenario has products alone."""
    basis: Basis
    settings: RunSpec
    about: About
    document: document.Node
    inputs: Inputs
    price: Any
    """Like the next two, a table that its command reads."""
    stress: Any
    solvency: Any

    def __repr__(self) -> str:
        return f"PortfolioScenario({self.name!r}, {self.policies})"

    @property
    def is_plain(self) -> bool:
        """Whether it is a population with cash flows, seen as a portfolio."""
        return "population" in self.document

    @property
    def portfolio(self) -> Portfolio:
        if self.policies is None:
            with self.blaming():
                raise InputError("there are no policies to value", "Add a [portfolio].")
        return self.policies

    @property
    def warnings(self) -> list[str]:
        """On the files read so far, which no valuation can know of."""
        if self.is_plain or self.basis.interest is not None:
            return self.inputs.warnings
        text = "There is no [interest], so nothing is discounted. Give a rate, even one of 0."
        return [*self.inputs.warnings, text]

    def resolved(self) -> dict[str, Any]:
        """The document with its defaults, as a manifest keeps it."""
        run = self.settings.model_dump(exclude_none=True)
        return {**self.document, "name": self.name, "run": run}

    def unused(self, *keys: str) -> list[str]:
        """The keys that the file sets, among those given of `[run]` and those for projections."""
        given = self.settings.model_dump(exclude_defaults=True)
        found = [f"run.{key}" for key in (*keys, *RUN_OF_PROJECTIONS) if key in given]
        has_references = "references" in self.document.get("report", ())
        return found + ["report.references"] * (has_references and not self.is_plain)

    def blaming(self, table: str = "", keys: Collection[str] = ()) -> AbstractContextManager[None]:
        """Errors name their place in the file. Those about any of `keys` are in that `table`."""
        return _blaming(self.document, table, keys)


@contextmanager
def _blaming(content: document.Node, table: str = "", keys: Collection[str] = ()) -> Iterator[None]:
    """The valuation names its own arguments, which a scenario may keep elsewhere."""
    with document.blaming(content):
        try:
            yield
        except InputError as error:
            if error.file is None and (key := error.key):
                error.key = (table, *key) if key[0] in keys else _moved(key, content)
            raise


def _moved(key: Key, content: document.Node) -> Key:
    if key[0] in RunSpec.model_fields:
        return ("run", *key)
    if "population" in content and key[0] == "products":
        return ("cashflows", *key[1:2])
    table, rows = ("population", "groups") if "population" in content else ("portfolio", "policies")
    if key == ("portfolio",):
        return (table, rows) if rows in content.get(table, ()) else (table,)
    return key


def load_portfolio_scenario(
    path: str | Path, overrides: Mapping[str, Any] | None = None
) -> PortfolioScenario:
    """Read a scenario with `[[products]]`, or a plain one, whose people then buy its cash flows.

    Its `warnings` are issued now.
    """
    early, late = split_overrides(overrides)
    content, chain = document.load(Path(path), early)
    with _blaming(content):
        opened = _open(content, chain)
        spec, inputs = opened.spec, opened.inputs
        with located("run"):
            settings = build_settings(spec.run)
            if "engine" not in spec.run:
                settings.engine = "exact"
            check_known(settings.engine, ["exact", "simulation"], "engine for policies", "engine")
        model, start = scenario_model(content, late, inputs), int(settings.start)
        build = _from_population if spec.population is not None else _from_products
        contracts, policies, described = build(spec, model, start, inputs, opened.wording.labels)
        with located("interest"):
            interest, discounting = build_interest(spec.interest, inputs)
        with located("basis"):
            own = parse(BasisSpec, spec.basis)
            basis = Basis(model, interest, start=start, years=settings.years, **own.given("source"))
    about = opened.about([*described, discounting, *_describe_basis(own)])
    tables = spec.price, spec.stress, spec.solvency
    scenario = PortfolioScenario(
        opened.name, contracts, policies, basis, settings, about, content, inputs, *tables
    )
    announce(scenario.warnings)
    return scenario


def _open(content: document.Node, chain: Sequence[Path]) -> Opened[PortfolioScenarioSpec]:
    check_kind(content, PORTFOLIO, PROJECTION)
    for key in (key for key in PROJECTIONS_ONLY if key in content):
        cause = f"[{key}] belongs to a projection, and cannot be applied to policies"
        raise InputError(cause, "Remove it, or use `microsim run`.", key=(key,))
    opened = open_spec(PortfolioScenarioSpec, content, chain, "scenario")
    spec, given = opened.spec, opened.spec.model_fields_set
    if bool(given & {"portfolio", "products"}) == bool(given & {"population", "cashflows"}):
        remedy = "Give [[products]] and a [portfolio], or else a [population] and [[cashflows]]."
        raise InputError("what is to be valued is not described in exactly one way", remedy)
    if spec.population is None and not spec.products:
        missing = "population" if spec.cashflows else "products"
        raise InputError(f"the key '{missing}' is missing or empty", "Add it.")
    return opened


Built = tuple[list[Contract], Portfolio | None, list[Assumption]]


def _from_products(
    spec: PortfolioScenarioSpec, model: Model, start: int, inputs: Inputs, labels: Mapping[str, str]
) -> Built:
    with located("products"):
        contracts = build_products(spec.products, inputs)
        for k, contract in enumerate(contracts):
            with located(k):
                contract.cover(model)
    described = [
        Assumption(labels.get(c.name, c.name), describe_contract(c, labels), c.credit)
        for c in contracts
    ]
    if spec.portfolio is None:
        return contracts, None, described
    source: FileSpec | WrittenPoliciesSpec
    with located("portfolio"):
        if isinstance(spec.portfolio, dict) and "policies" in spec.portfolio:
            source = parse(WrittenPoliciesSpec, spec.portfolio)
            rows = source.policies
        else:
            source = parse(FileSpec, spec.portfolio)
            rows = inputs.table(source, "policies", {}, texts=("product", "insured"))
    portfolio = Portfolio(rows, contracts, start=start)
    table = portfolio.policies
    text = f"{table['count'].sum():,.10g} policies in {len(table):,} rows, aged "
    text += f"{table['age'].min():.1f} to {table['age'].max():.1f}."
    return contracts, portfolio, [Assumption("Portfolio", text, source.source), *described]


def _from_population(
    spec: PortfolioScenarioSpec, model: Model, start: int, inputs: Inputs, labels: Mapping[str, str]
) -> Built:
    with located("population"):
        population, people = build_population(spec.population, model, start, inputs, labels)
    with located("cashflows"):
        cashflows = each(spec.cashflows, build_cashflow)
    portfolio = as_portfolio(model, population, cashflows)
    text = "Each cash flow is a product that everyone buys at the start. A level premium is paid "
    text += "continuously, by those who are not dependent."
    described = [*people, *(describe_cashflow(flow, labels) for flow in cashflows)]
    described.append(Assumption("Premiums", text, "The scenario"))
    return list(portfolio.contracts.values()), portfolio, described


def _describe_basis(spec: BasisSpec) -> list[Assumption]:
    given = sorted(spec.given("source").items())
    text = "; ".join(f"{name.replace('_', ' ')} {value}" for name, value in given)
    return [Assumption("Basis", f"{text.capitalize()}.", spec.source)] if given else []
