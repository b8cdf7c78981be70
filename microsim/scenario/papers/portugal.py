"""The Portuguese paper's calibration of intensities to annual matrices."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from microsim.arrays import Floats
from microsim.errors import unannounced
from microsim.estimation.fit import Fit
from microsim.estimation.matrices.calibrate import calibrate_matrices
from microsim.estimation.matrices.perturbation import Perturbation, Perturbed
from microsim.estimation.matrices.propagation import Propagator
from microsim.estimation.matrices.targets import Targets, read_targets
from microsim.estimation.matrices.template import Template
from microsim.model.laws import Makeham
from microsim.model.model import Model
from microsim.plots.fits import Curve, Panel
from microsim.report.page import Block, Table, Text
from microsim.report.panels import charts
from microsim.scenario.papers.ledger import Ledger, Match
from microsim.scenario.papers.sources import (
    label,
    move_label,
    published,
    shipped_table,
)

AGES = (65, 105)
BAND_SHARES = (0.1969, 0.19558, 0.17481, 0.22991, 0.2028)
MIX_AT_ALL_AGES = (0.1596, 0.3636, 0.1603, 0.3165)
ERRORS = {
    (0.0004, -0.00004, -0.0002): "17.87",
    (0.00001, -0.01, -0.001): "14.88",
    (0.0000001, -0.004, -0.0001): "10.64",
    (0.00001, -0.002, -0.000001): "9.68",
}
*_, CHOSEN = ERRORS
DECIMALS = (5, 3, 2)
"""Of γ, α and β in the paper's Table 4."""
STEPS = 8
"""In a year, for the forward equations."""


class Matrices:
    """The paper's matrices and model, and the error of any Makeham laws against the pooled one."""

    def __init__(self) -> None:
        self.model = published("portugal-care-levels")
        free = [replace(move, hazard=Makeham()) for move in self.model.transitions]
        self.template = replace(self.model, transitions=free)
        self.pooled, self.bands = (shipped_table(f"portugal-{n}") for n in ("pooled", "bands"))
        self.targets: Targets = read_targets(self.template, self.pooled, AGES)
        self.propagator = Propagator(self.template, self.targets.ages.astype(float), STEPS, False)

    def perturbed(self, tuning: tuple[float, float, float]) -> Floats:
        """γ, α and β of each move, by equations 10 to 12. A γ may be negative."""
        unknowns = Perturbed(Template(self.template), self.targets, Perturbation(*tuning))
        return unknowns.laws(np.empty(0))

    def spared(self, tuning: tuple[float, float, float]) -> Floats:
        """The same, but the first state's mortality keeps its baseline."""
        laws, model = self.perturbed(tuning), self.template
        laws[(model.sources == 0) & ~model.is_living[model.targets]] = Perturbation().death
        return laws

    def printed(self) -> Floats:
        laws = [move.hazard for move in self.model.transitions if isinstance(move.hazard, Makeham)]
        return np.array([(w.constant, w.slope / math.log(10), math.log10(w.level)) for w in laws])

    def probabilities(self, laws: Floats) -> Floats:
        """P(65, 65 + n) for each n, under μ = γ + 10^(αx + β)."""
        gamma, alpha, beta = laws.T
        rates = gamma + 10 ** (np.outer(self.propagator.ages, alpha) + beta)
        return self.propagator.probabilities(rates)

    def error(self, laws: Floats) -> float:
        """sqrt(O / 800), in per cent."""
        gaps = (self.probabilities(laws) - self.targets.running)[:, self.targets.rows]
        return 100 * float(np.sqrt((gaps**2).mean()))


def calibration(ledger: Ledger, matrices: Matrices) -> list[Block]:
    return [
        Text(
            "Calibration of Transition Intensities for a Multistate Model: Application to "
            "Long-Term Care. Its 16 intensities are γ + 10^(αx + β) at age x. They are tuned to an "
            "annual matrix that Oliveira et al. (2017) estimated on the Portuguese care network."
        ),
        pooled_matrix(ledger, matrices),
        *_mortality(matrices),
        *errors(ledger, matrices),
        *intensities(ledger, matrices),
        *_probabilities(matrices),
    ]


def pooled_matrix(ledger: Ledger, matrices: Matrices) -> Table:
    states, living = list(matrices.model.states), matrices.model.living_states
    bands = matrices.bands[states].to_numpy().reshape(len(BAND_SHARES), len(living), -1)
    mixed, printed = np.tensordot(BAND_SHARES, bands, 1), matrices.pooled[states].to_numpy()
    rows = {
        f"To {k}, {state}": [Match(f"{100 * a:.2f}", 100 * b) for a, b in zip(*pair, strict=True)]
        for k, (state, *pair) in enumerate(zip(states, printed.T, mixed.T, strict=True), 1)
    }
    note = (
        "The five matrices of their Table 1, mixed with the printed weights. The largest gap is "
        f"{100 * np.abs(mixed - printed).max():.3f} points; the inputs are rounded to 0.01."
    )
    caption = "The annual matrix, in per cent (their equation 13)"
    return ledger.table(caption, rows, [f"From {k}" for k in range(1, 5)], notes=[note])


def _mortality(matrices: Matrices) -> list[Block]:
    ages = np.arange(60, 101, dtype=float)
    targets = read_targets(replace(matrices.template, min_age=None), matrices.bands, (60, 101))
    dying = targets.annual[:, targets.rows, -1] @ MIX_AT_ALL_AGES
    panel = Panel("People in the care network", "Age", [Curve("", ages, dying, look="steps")])
    note = (
        "Their Table 1 under the mix of all ages in their Table 2. The national life table that "
        "they set beside it is not printed."
    )
    title = "The chance of dying within a year (their Figure 2)"
    return charts("portugal-mortality", title, [panel], "Probability", note)


def errors(ledger: Ledger, matrices: Matrices) -> list[Block]:
    def name(tuning: tuple[float, ...]) -> str:
        words = (np.format_float_positional(value).replace("-", "−") for value in tuning)
        return f"(γ, α, β) = ({', '.join(words)})"

    rows = {
        name(tuning): [Match(printed, matrices.error(matrices.perturbed(tuning)))]
        for tuning, printed in ERRORS.items()
    }
    rows["The parameters of their Table 4"] = [Match("9.68", matrices.error(matrices.printed()))]
    negative = int((matrices.perturbed(next(iter(ERRORS)))[:, 0] < 0).sum())
    spared = {
        name(tuning): [Match(printed, matrices.error(matrices.spared(tuning)))]
        for tuning, printed in ERRORS.items()
    }
    gap = max(abs(match.computed - float(match.printed)) for (match,) in spared.values())
    return [
        ledger.table("Error over 800 probabilities, in per cent (their Table 3)", rows),
        Text(
            "With equations 10 to 12 as written, only the first row agrees, and it is not a usable "
            f"model: {negative} of its constants are negative. Their Table 4, below, shows why. It "
            "leaves the move from autonomous to dead at its baseline, although the equations "
            f"perturb it. Sparing that one move brings all four rows within {gap:.3f} of the "
            "printed errors, so that is very likely what the authors computed. Their Table 4 "
            "itself gives a slightly different error because it is rounded."
        ),
        Table(
            "The same, with the move from autonomous to dead not perturbed",
            ["", "Printed", "Computed"],
            [
                [tuning, match.printed, f"{match.computed:.3f}"]
                for tuning, (match,) in spared.items()
            ],
        ),
    ]


def intensities(ledger: Ledger, matrices: Matrices) -> list[Block]:
    rows = {
        move_label(move): [
            Match(f"{a:.{digits}f}", b) for a, b, digits in zip(*pair, DECIMALS, strict=True)
        ]
        for move, *pair in zip(
            matrices.model.transitions, matrices.printed(), matrices.perturbed(CHOSEN), strict=True
        )
    }
    return [
        ledger.table("The intensities, from equations 10 to 12 (their Table 4)", rows, "γαβ"),
        Text(
            "The two values that differ are those of that move, where the table prints the "
            "baseline of equation 9. The shipped model uses the table as printed."
        ),
    ]


def _probabilities(matrices: Matrices) -> list[Block]:
    found, ages = matrices.probabilities(matrices.printed()), matrices.targets.ages.astype(float)
    found = np.concatenate([np.eye(found.shape[1])[None], found])
    panels = [
        Panel(
            f"{label(source)} at 65",
            "Age",
            [Curve(label(to), ages, found[:, i, j]) for j, to in enumerate(matrices.model.states)],
        )
        for i, source in enumerate(matrices.model.living_states)
    ]
    title = "The state at each age, under their Table 4 (their Figure 3)"
    return charts("portugal-states", title, panels, "Probability")


def open_questions(matrices: Matrices) -> tuple[list[Block], Model]:
    """The two calibrations that the paper leaves for later work, and the model of the bands."""
    calibrate = partial(calibrate_matrices, matrices.template, ages=AGES)
    with unannounced():
        pooled, banded = calibrate(matrices.pooled), calibrate(matrices.bands)
    rows = [
        ["Their Table 4, on the pooled matrix", f"{matrices.error(matrices.printed()):.3f}"],
        ["All 48 parameters, on the pooled matrix", _error(pooled)],
        ["All 48 parameters, on the five age bands", _error(banded)],
    ]
    note = "Constant intensities give the pooled matrix exactly, so its error can reach 0."
    assert banded.model is not None
    table = Table("Calibrating every parameter", ["", "Error, %"], rows, notes=[note])
    lacking = banded.tables["generators"].query("generator == 'no'")["band"]
    text = Text(
        f"No constant intensities give the matrices for {' and '.join(lacking)} exactly. The error "
        "is on the running product, which says little about ages that few reach: the model of the "
        f"bands is {banded.figures['annual_error']:.1%} from the one-year matrices, so do not rely "
        "on it for people who are already old. calibrate-portugal.toml gives the full report.",
        "warning",
    )
    return [table, text], banded.model


def _error(found: Fit) -> str:
    return f"{100 * found.figures['error']:.3f}" + " (not converged)" * (not found.converged)
