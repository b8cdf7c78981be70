"""One report on the four texts, and a file of every printed figure beside the computed one."""

from pathlib import Path

import pandas as pd

from microsim.errors import ResultWarning, recorded
from microsim.files.staging import staged
from microsim.files.writing import write_csv
from microsim.report.about import About
from microsim.report.numbers import Number
from microsim.report.page import Block, Headline, Section, write_report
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
WARNINGS = (
    "The Portuguese paper's life expectancies and costs do not follow from its intensities.",
    "In the GIR paper, the law and the mean printed for GIR 3 to GIR 2 contradict each other. And "
    "its laws do not describe France today.",
)
KEY = (
    "A value agrees if it rounds to the printed one. The sign ≠ marks the others, and the text "
    "near each table gives the reason, where one is known. comparisons.csv lists them all."
)
SECTIONS = {
    "gir": "GIR trajectories: the printed laws",
    "gir-synthetic": "GIR trajectories: estimation on synthetic data",
    "portugal": "Portugal: the calibration",
    "portugal-costs": "Portugal: lifetimes, costs and savings",
    "portugal-beyond": "Portugal: what the paper leaves open",
    "census": "Censuses: the printed models",
    "census-synthetic": "Censuses: estimation on synthetic data",
    "lecture": "Constant intensities, on synthetic data",
}


def reproduce_to_folder(folder: Path, watch: Watcher | None = None) -> pd.DataFrame:
    """Returns the comparisons: paper, table, quantity, printed, computed and agrees."""
    stage, ledgers = Stages(watch), [Ledger(name) for name in ("GIR", "Portugal", "Censuses")]
    with staged(folder) as scratch, recorded() as caught:
        blocks = _blocks(stage, *ledgers)
        comparisons = pd.concat([ledger.frame() for ledger in ledgers], ignore_index=True)
        unforeseen = [str(each.message) for each in caught if each.category is ResultWarning]
        write_csv(scratch / "comparisons.csv", comparisons)
        write_report(
            scratch,
            About(title=TITLE, description=DESCRIPTION, provenance=provenance(Inputs(), SEED)),
            [Section(name, title, blocks[name]) for name, title in SECTIONS.items()],
            subtitle="Printed and computed values, side by side",
            warnings=[*WARNINGS, *unforeseen],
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


def _blocks(
    stage: Stages, for_gir: Ledger, for_portugal: Ledger, for_censuses: Ledger
) -> dict[str, list[Block]]:
    """Those of each of the SECTIONS."""
    blocks = {}
    with stage("solving the paths through dependency"):
        blocks["gir"] = gir.from_printed_laws(for_gir)
    with stage("fitting them to synthetic histories"):
        blocks["gir-synthetic"] = on_synthetic_histories(SEED)
    with stage("solving the five-state model"):
        matrices = portugal.Matrices()
        blocks["portugal"] = portugal.calibration(for_portugal, matrices)
        blocks["portugal-costs"] = portugal_costs.lifetimes(for_portugal, matrices.model, SEED)
        blocks["portugal-costs"] += portugal_costs.savings(for_portugal)
    with stage("calibrating it"):
        beyond, banded = portugal.open_questions(matrices)
        blocks["portugal-beyond"] = [*beyond, portugal_costs.with_bands(banded)]
    with stage("solving the census models"):
        blocks["census"] = census.from_printed_models(for_censuses)
    with stage("fitting them to synthetic censuses"):
        blocks["census-synthetic"] = on_synthetic_censuses(SEED)
    return {**blocks, "lecture": on_synthetic_workers(SEED)}
