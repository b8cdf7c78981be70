"""Multi-state models of long-term care, simulated and solved.

Names are imported on first use, so that the command line starts without numba or pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from microsim.actuarial.basis import Basis as Basis
    from microsim.actuarial.clauses import Annuity as Annuity
    from microsim.actuarial.clauses import Expenses as Expenses
    from microsim.actuarial.clauses import Indexation as Indexation
    from microsim.actuarial.clauses import Lapses as Lapses
    from microsim.actuarial.clauses import LumpSum as LumpSum
    from microsim.actuarial.clauses import Premium as Premium
    from microsim.actuarial.clauses import QuotaShare as QuotaShare
    from microsim.actuarial.clauses import Waiting as Waiting
    from microsim.actuarial.contract import Contract as Contract
    from microsim.actuarial.losses import loss_distribution as loss_distribution
    from microsim.actuarial.moves import without_moves as without_moves
    from microsim.actuarial.plain import as_portfolio as as_portfolio
    from microsim.actuarial.portfolio import Portfolio as Portfolio
    from microsim.actuarial.premiums import Loading as Loading
    from microsim.actuarial.premiums import rate_table as rate_table
    from microsim.actuarial.pricing import effect_of_moves as effect_of_moves
    from microsim.actuarial.regime import Regime as Regime
    from microsim.actuarial.reserves import reserve_table as reserve_table
    from microsim.actuarial.results import Outcomes as Outcomes
    from microsim.actuarial.results import Valuation as Valuation
    from microsim.actuarial.savings import monthly_saving as monthly_saving
    from microsim.actuarial.savings import savings_table as savings_table
    from microsim.actuarial.simulation import simulate_portfolio as simulate_portfolio
    from microsim.actuarial.solvency import standard_formula as standard_formula
    from microsim.actuarial.stress import StressPlan as StressPlan
    from microsim.actuarial.stress import stress_test as stress_test
    from microsim.actuarial.stresses import Stress as Stress
    from microsim.actuarial.tariff import Entrants as Entrants
    from microsim.actuarial.tariff import Method as Method
    from microsim.actuarial.valuation import value_portfolio as value_portfolio
    from microsim.cashflows.cashflow import Cashflow as Cashflow
    from microsim.cashflows.cashflow import Excess as Excess
    from microsim.cashflows.economy import Curves as Curves
    from microsim.cashflows.economy import Economy as Economy
    from microsim.cashflows.interest import Interest as Interest
    from microsim.engines.agreement import agreement as agreement
    from microsim.engines.bands import parameter_bands as parameter_bands
    from microsim.engines.exact.matrices import aggregate_mortality as aggregate_mortality
    from microsim.engines.exact.matrices import transition_matrix as transition_matrix
    from microsim.engines.exact.solve import solve as solve
    from microsim.engines.pools.cluster import Cluster as Cluster
    from microsim.engines.pools.resume import Checkpoints as Checkpoints
    from microsim.engines.queue.places import Places as Places
    from microsim.engines.queue.simulate import simulate_queue as simulate_queue
    from microsim.engines.result import Estimate as Estimate
    from microsim.engines.result import Result as Result
    from microsim.engines.thinning.simulate import simulate as simulate
    from microsim.errors import InputError as InputError
    from microsim.errors import ResultWarning as ResultWarning
    from microsim.estimation.exposure import entry_rates as entry_rates
    from microsim.estimation.exposure import occurrence_exposure as occurrence_exposure
    from microsim.estimation.fit import Fit as Fit
    from microsim.estimation.graduation import graduate as graduate
    from microsim.estimation.likelihood import fit as fit
    from microsim.estimation.likelihood.checks import first_look as first_look
    from microsim.estimation.likelihood.checks import stability as stability
    from microsim.estimation.matrices.calibrate import calibrate_matrices as calibrate_matrices
    from microsim.estimation.matrices.perturbation import Perturbation as Perturbation
    from microsim.estimation.nonparametric import aalen_johansen as aalen_johansen
    from microsim.estimation.nonparametric import kaplan_meier as kaplan_meier
    from microsim.estimation.nonparametric import nelson_aalen as nelson_aalen
    from microsim.estimation.observations import read_observations as read_observations
    from microsim.estimation.prevalence.calibrate import (
        calibrate_prevalence as calibrate_prevalence,
    )
    from microsim.estimation.study import observe as observe
    from microsim.files.tables import read_table as read_table
    from microsim.model.covariance import Covariance as Covariance
    from microsim.model.covariates import BySex as BySex
    from microsim.model.draws import Trend as Trend
    from microsim.model.free import Free as Free
    from microsim.model.laws import Constant as Constant
    from microsim.model.laws import Derived as Derived
    from microsim.model.laws import Gompertz as Gompertz
    from microsim.model.laws import Makeham as Makeham
    from microsim.model.laws import Piecewise as Piecewise
    from microsim.model.laws import Weibull as Weibull
    from microsim.model.model import Model as Model
    from microsim.model.model import Transition as Transition
    from microsim.model.shocks import Shock as Shock
    from microsim.model.sojourns import Banded as Banded
    from microsim.model.sojourns import Linear as Linear
    from microsim.model.sojourns import Mixture as Mixture
    from microsim.model.tables import Table as Table
    from microsim.model.trend import follow_life_table as follow_life_table
    from microsim.policy.apa import Apa as Apa
    from microsim.policy.apa import HomeCare as HomeCare
    from microsim.policy.apa import IncomeClass as IncomeClass
    from microsim.policy.apa import InstitutionCare as InstitutionCare
    from microsim.policy.comparison import Comparison as Comparison
    from microsim.policy.comparison import compare as compare
    from microsim.policy.financing import Financing as Financing
    from microsim.policy.levers import BenefitLevel as BenefitLevel
    from microsim.policy.levers import DependentMortality as DependentMortality
    from microsim.policy.levers import Eligibility as Eligibility
    from microsim.policy.levers import EntryRates as EntryRates
    from microsim.policy.levers import LifetimeCap as LifetimeCap
    from microsim.policy.levers import MeansTest as MeansTest
    from microsim.policy.levers import Morbidity as Morbidity
    from microsim.policy.levers import OnsetDelay as OnsetDelay
    from microsim.policy.levers import Progression as Progression
    from microsim.policy.policy import Policy as Policy
    from microsim.population.population import Population as Population
    from microsim.scenario.models import load_model as load_model
    from microsim.scenario.portfolio import load_portfolio_scenario as load_portfolio_scenario
    from microsim.scenario.saving import save_model as save_model
    from microsim.scenario.scenario import Scenario as Scenario
    from microsim.scenario.scenario import load_scenario as load_scenario
    from microsim.scenario.stored import load_fit as load_fit
    from microsim.scenario.stored import load_result as load_result

_MODULES = {
    "actuarial.basis": ["Basis"],
    "actuarial.clauses": [
        "Annuity",
        "Expenses",
        "Indexation",
        "Lapses",
        "LumpSum",
        "Premium",
        "QuotaShare",
        "Waiting",
    ],
    "actuarial.contract": ["Contract"],
    "actuarial.losses": ["loss_distribution"],
    "actuarial.moves": ["without_moves"],
    "actuarial.plain": ["as_portfolio"],
    "actuarial.portfolio": ["Portfolio"],
    "actuarial.premiums": ["Loading", "rate_table"],
    "actuarial.pricing": ["effect_of_moves"],
    "actuarial.regime": ["Regime"],
    "actuarial.reserves": ["reserve_table"],
    "actuarial.results": ["Outcomes", "Valuation"],
    "actuarial.savings": ["monthly_saving", "savings_table"],
    "actuarial.simulation": ["simulate_portfolio"],
    "actuarial.solvency": ["standard_formula"],
    "actuarial.stress": ["StressPlan", "stress_test"],
    "actuarial.stresses": ["Stress"],
    "actuarial.tariff": ["Entrants", "Method"],
    "actuarial.valuation": ["value_portfolio"],
    "cashflows.cashflow": ["Cashflow", "Excess"],
    "cashflows.economy": ["Curves", "Economy"],
    "cashflows.interest": ["Interest"],
    "engines.agreement": ["agreement"],
    "engines.bands": ["parameter_bands"],
    "engines.exact.matrices": ["aggregate_mortality", "transition_matrix"],
    "engines.exact.solve": ["solve"],
    "engines.pools.cluster": ["Cluster"],
    "engines.pools.resume": ["Checkpoints"],
    "engines.queue.places": ["Places"],
    "engines.queue.simulate": ["simulate_queue"],
    "engines.result": ["Estimate", "Result"],
    "engines.thinning.simulate": ["simulate"],
    "errors": ["InputError", "ResultWarning"],
    "estimation.exposure": ["entry_rates", "occurrence_exposure"],
    "estimation.fit": ["Fit"],
    "estimation.graduation": ["graduate"],
    "estimation.likelihood": ["fit"],
    "estimation.likelihood.checks": ["first_look", "stability"],
    "estimation.matrices.calibrate": ["calibrate_matrices"],
    "estimation.matrices.perturbation": ["Perturbation"],
    "estimation.nonparametric": ["aalen_johansen", "kaplan_meier", "nelson_aalen"],
    "estimation.observations": ["read_observations"],
    "estimation.prevalence.calibrate": ["calibrate_prevalence"],
    "estimation.study": ["observe"],
    "files.tables": ["read_table"],
    "model.covariance": ["Covariance"],
    "model.covariates": ["BySex"],
    "model.draws": ["Trend"],
    "model.free": ["Free"],
    "model.laws": ["Constant", "Derived", "Gompertz", "Makeham", "Piecewise", "Weibull"],
    "model.model": ["Model", "Transition"],
    "model.shocks": ["Shock"],
    "model.sojourns": ["Banded", "Linear", "Mixture"],
    "model.tables": ["Table"],
    "model.trend": ["follow_life_table"],
    "policy.apa": ["Apa", "HomeCare", "IncomeClass", "InstitutionCare"],
    "policy.comparison": ["Comparison", "compare"],
    "policy.financing": ["Financing"],
    "policy.levers": [
        "BenefitLevel",
        "DependentMortality",
        "Eligibility",
        "EntryRates",
        "LifetimeCap",
        "MeansTest",
        "Morbidity",
        "OnsetDelay",
        "Progression",
    ],
    "policy.policy": ["Policy"],
    "population.population": ["Population"],
    "scenario.models": ["load_model"],
    "scenario.portfolio": ["load_portfolio_scenario"],
    "scenario.saving": ["save_model"],
    "scenario.scenario": ["Scenario", "load_scenario"],
    "scenario.stored": ["load_fit", "load_result"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'microsim' has no attribute '{name}'")
    return getattr(import_module(f"microsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
