"""The TOML file of a calibration to prevalence, carried out into a folder of outputs."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.errors import InputError, ResultWarning, located
from microsim.estimation.fit import Fit
from microsim.estimation.prevalence.calibrate import calibrate_prevalence
from microsim.estimation.prevalence.targets import MEASURES
from microsim.files.staging import staged
from microsim.model.columns import whole_bands
from microsim.model.model import Model
from microsim.population.records import as_table
from microsim.report.about import About, Assumption
from microsim.report.prevalence import write_prevalence_report
from microsim.scenario import document
from microsim.scenario.calibrate import WordingSpec
from microsim.scenario.document import Node
from microsim.scenario.fit_outputs import write_fit
from microsim.scenario.inputs import Inputs
from microsim.scenario.laws import build_hazard
from microsim.scenario.models import build_model, include_file
from microsim.scenario.outputs import provenance, write_manifest
from microsim.scenario.populations import LAYOUTS
from microsim.scenario.schema import FileSpec, HeaderSpec, parse

TABLES = {
    "counts": "Counts",
    "pyramid": "Pyramid",
    "incidence": "Rates of entry",
    "durations": "Time in dependency",
}
SETTINGS = {"year", "tolerances", "keep", "floor", "least_mortality", "evaluations"}


class PrevalenceSpec(HeaderSpec):
    model: Any
    counts: Any
    pyramid: Any
    life_table: Any = None
    incidence: Any = None
    durations: Any = None
    year: int = 0
    tolerances: dict[str, float] | None = None
    keep: list[list[str]] | None = None
    floor: str | None = None
    least_mortality: float | None = None
    evaluations: int | None = None
    report: Any = None


@dataclass(frozen=True)
class PrevalenceCalibration:
    name: str
    start: Model
    options: dict[str, Any]
    """The other arguments of `calibrate_prevalence`."""
    about: About
    document: Node
    inputs: Inputs

    def run(self) -> Fit:
        """The model file travels alone, so it carries the credit of its data."""
        with document.blaming(self.document), warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # The Fit carries them.
            fit = calibrate_prevalence(self.start, **self.options)
        assert fit.model is not None
        credits = [
            f"{each.topic}: {each.credit}." for each in self.about.assumptions if each.credit
        ]
        return replace(fit, model=replace(fit.model, credit=" ".join([fit.model.credit, *credits])))


def is_for_prevalence(path: str | Path, overrides: dict[str, Any] | None = None) -> bool:
    """Whether a calibration's file gives counts, and not annual matrices."""
    content = document.load(Path(path), overrides or {})[0]
    if not content.keys() & {"matrices", *TABLES}:
        with document.blaming(content):
            remedy = "Give `matrices`, or `counts` with a `pyramid`."
            raise InputError("there is nothing to calibrate to", remedy)
    return "matrices" not in content


def load_prevalence(
    path: str | Path, overrides: dict[str, Any] | None = None
) -> PrevalenceCalibration:
    content, chain = document.load(Path(path), overrides or {})
    with document.blaming(content):
        spec = parse(PrevalenceSpec, content)
        inputs = Inputs(spec.data)
        inputs.note_each(chain, "calibration")
        with located("model"):
            content["model"] = include_file(spec.model, inputs)
            start = build_model(content["model"], inputs)
        inputs.states = start.states
        options, assumptions = _tables(spec, inputs)
        options |= {name: value for name, value in spec.given().items() if name in SETTINGS}
        if spec.life_table is not None:
            with located("life_table"):
                options["life_table"] = build_hazard(spec.life_table, inputs)
            credit = spec.life_table.get("source", "") if isinstance(spec.life_table, dict) else ""
            assumptions.append(Assumption("Life table", "Of the whole population.", credit))
        with located("report"):
            wording = parse(WordingSpec, {} if spec.report is None else spec.report)
    name = spec.name or chain[0].stem
    about = About(
        title=spec.title or name,
        description=spec.description,
        assumptions=assumptions,
        provenance=provenance(inputs),
        **wording.given(),
    )
    about = replace(about, caveats=[*about.caveats, *inputs.warnings])
    return PrevalenceCalibration(name, start, options, about, content, inputs)


def prevalence_to_folder(calibration: PrevalenceCalibration, folder: Path) -> Fit:
    with staged(folder) as scratch:
        fit = calibration.run()
        write_fit(scratch, fit)
        write_prevalence_report(scratch, fit, calibration.about)
        write_manifest(scratch, "calibrate", calibration.inputs, spec=calibration.document)
    return fit


def _tables(spec: PrevalenceSpec, inputs: Inputs) -> tuple[dict[str, Any], list[Assumption]]:
    """Each is a list of rows, or names a file."""
    tables, assumptions = {}, []
    for key, topic in TABLES.items():
        given = getattr(spec, key)
        with located(key):
            if isinstance(given, list) and all(isinstance(row, dict) for row in given):
                tables[key] = as_table(given)
                assumptions.append(Assumption(topic, "In the calibration's own file.", ""))
            elif given is not None:
                file = parse(FileSpec, given)
                holds = MEASURES.get(key, ["count"])
                table = inputs.table(file, key, LAYOUTS.get(key, {}), holds)
                dated = key == "pyramid" and "year" in table
                tables[key] = _of_year(table, spec.year) if dated else table
                assumptions.append(Assumption(topic, f"From {Path(file.file).name}.", file.source))
    return tables, assumptions


def _of_year(pyramids: pd.DataFrame, year: int) -> pd.DataFrame:
    first, stop = whole_bands(pyramids, "year")
    wanted = (first == year) & (stop == year + 1)
    if not wanted.any():
        remedy = f"Set `year` from {first.min():g} to {first.max():g}, or pick one with `where`."
        raise InputError(f"there is no pyramid for {year}", remedy)
    return pyramids[wanted].drop(columns="year")
