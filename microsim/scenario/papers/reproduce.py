"""One report on the four texts, and a file of every printed figure beside the computed one."""

import warnings
from pathlib import Path

import pandas as pd

from microsim.errors import ResultWarning
from microsim.files.staging import staged
from microsim.files.writing import write_csv
from microsim.report.about import About
from microsim.report.assumptions import provenance_section
from microsim.report.numbers import Number
from microsim.report.page import Headline, Section, write_page
from microsim.scenario.inputs import Inputs
from microsim.scenario.outputs import Stages, Watcher, provenance, write_manifest
from microsim.scenario.papers import census, gir, portugal, portugal_costs
from microsim.scenario.papers.census_study import on_synthetic_censuses
from microsim.scenario.papers.gir_study import on_synthetic_histories
from microsim.scenario.papers.lecture import on_synthetic_workers
from microsim.scenario.papers.ledger import Ledger

SEED = 1
TITLE = "The source papers, recomputed"
DESCRIPTION = (
    "The shipped models come from four texts. This report recomputes each table and figure that "
    "their printed parameters allow, and sets the printed value beside the computed one. No model "
    "was adjusted to close a gap.\n\n"
    "The papers' own records are private. What needs them is repeated on synthetic data, in "
    "sections of its own."
)
CAUTIONS = (
    "The Portuguese paper's life expectancies and costs do not follow from its intensities.",
    "In the GIR paper, the law and the mean printed for GIR 3 to GIR 2 contradict each other. And "
    "its laws do not describe France today.",
)
KEY = (
    "A value agrees if it rounds to the printed one. The sign ≠ marks the others, and the text "
    "near each table gives the reason, where one is known. comparisons.csv lists them all."
)


def reproduce_to_folder(folder: Path, watch: Watcher | None = None) -> pd.DataFrame:
    """Returns the comparisons: paper, table, quantity, printed, computed and agrees."""
    stage, ledgers = Stages(watch), [Ledger(name) for name in ("GIR", "Portugal", "Censuses")]
    with staged(folder) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        sections = [
            *_gir(ledgers[0], stage),
            *_portugal(ledgers[1], stage),
            *_censuses(ledgers[2], stage),
            Section(
                "lecture", "Constant intensities, on synthetic data", on_synthetic_workers(SEED)
            ),
            provenance_section(About(title=TITLE, provenance=provenance(Inputs(), SEED))),
        ]
        comparisons = pd.concat([ledger.frame() for ledger in ledgers], ignore_index=True)
        unforeseen = [str(each.message) for each in caught if each.category is ResultWarning]
        write_csv(scratch / "comparisons.csv", comparisons)
        write_page(
            scratch,
            sections,
            title=TITLE,
            description=DESCRIPTION,
            subtitle="Printed and computed values, side by side",
            cautions=list(dict.fromkeys([*CAUTIONS, *unforeseen])),
            headlines=[
                Headline(f"{paper}: printed values that agree", Number(count))
                for paper, count in agreement_counts(comparisons).items()
            ],
            key=KEY,
        )
        write_manifest(scratch, "reproduce", Inputs(), seed=SEED, timings=stage.seconds)
    return comparisons


def agreement_counts(comparisons: pd.DataFrame) -> dict[str, str]:
    by_paper = comparisons.groupby("paper", sort=False)["agrees"]
    return {paper: f"{agrees.sum()} of {len(agrees)}" for paper, agrees in by_paper}


def _gir(ledger: Ledger, stage: Stages) -> list[Section]:
    with stage("solving the paths through dependency"):
        printed = gir.from_printed_laws(ledger)
    with stage("fitting them to synthetic histories"):
        synthetic = on_synthetic_histories(SEED)
    return [
        Section("gir", "GIR trajectories: the printed laws", printed),
        Section("gir-synthetic", "GIR trajectories: estimation on synthetic data", synthetic),
    ]


def _portugal(ledger: Ledger, stage: Stages) -> list[Section]:
    with stage("solving the five-state model"):
        matrices = portugal.Matrices()
        calibration = portugal.calibration(ledger, matrices)
        costs = portugal_costs.lifetimes(ledger, matrices.model, SEED)
        costs += portugal_costs.savings(ledger)
    with stage("calibrating it"):
        beyond, banded = portugal.open_questions(matrices)
        beyond.append(portugal_costs.with_bands(banded))
    return [
        Section("portugal", "Portugal: the calibration", calibration),
        Section("portugal-costs", "Portugal: lifetimes, costs and savings", costs),
        Section("portugal-beyond", "Portugal: what the paper leaves open", beyond),
    ]


def _censuses(ledger: Ledger, stage: Stages) -> list[Section]:
    with stage("solving the census models"):
        printed = census.from_printed_models(ledger)
    with stage("fitting them to synthetic censuses"):
        synthetic = on_synthetic_censuses(SEED)
    return [
        Section("census", "Censuses: the printed models", printed),
        Section("census-synthetic", "Censuses: estimation on synthetic data", synthetic),
    ]
