"""A calibration's TOML file, carried out into a folder of outputs."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.errors import ResultWarning, located
from microsim.estimation.fit import Fit
from microsim.estimation.matrices.calibrate import calibrate_matrices
from microsim.estimation.matrices.perturbation import Perturbation
from microsim.files.staging import staged
from microsim.model.model import Model
from microsim.report.about import About, Assumption
from microsim.report.calibration import write_calibration_report
from microsim.scenario import document
from microsim.scenario.document import Node
from microsim.scenario.fit_outputs import write_fit
from microsim.scenario.inputs import Inputs
from microsim.scenario.models import build_model, include_file
from microsim.scenario.outputs import provenance, write_manifest
from microsim.scenario.schema import FileSpec, HeaderSpec, Spec, parse


class CalibrationSpec(HeaderSpec):
    model: Any
    matrices: Any
    ages: list[float] | None = None
    against: str = "running"
    evaluations: int = 1000
    perturbation: Any = None
    report: Any = None


class PerturbationSpec(Spec):
    gamma: float | None = None
    alpha: float | None = None
    beta: float | None = None
    living: list[float] | None = None
    death: list[float] | None = None


class WordingSpec(Spec):
    caveats: list[str] | None = None
    labels: dict[str, str] | None = None


@dataclass(frozen=True)
class Calibration:
    name: str
    template: Model
    matrices: pd.DataFrame
    options: dict[str, Any]
    about: About
    document: Node
    inputs: Inputs


def load_calibration(path: str | Path, overrides: dict[str, Any] | None = None) -> Calibration:
    content, chain = document.load(Path(path), overrides or {})
    with document.blaming(content):
        spec = parse(CalibrationSpec, content)
        inputs = Inputs(spec.data)
        inputs.note_each(chain, "calibration")
        with located("model"):
            content["model"] = include_file(spec.model, inputs)
            template = build_model(content["model"], inputs, template=True)
        with located("matrices"):
            source = parse(FileSpec, spec.matrices)
            matrices = inputs.table(source, "annual matrices", {})
        options = _options(spec)
        with located("report"):
            wording = parse(WordingSpec, {} if spec.report is None else spec.report)
    name = spec.name or chain[0].stem
    about = About(
        title=spec.title or name,
        description=spec.description,
        assumptions=[Assumption("Annual matrices", Path(source.file).name, source.source)],
        provenance=provenance(inputs),
        **wording.given(),
    )
    about = replace(about, caveats=[*about.caveats, *inputs.warnings])
    if source.source:  # The model file travels alone, so it carries the credit of its data.
        template = replace(template, credit=f"{template.credit} Matrices: {source.source}".strip())
    return Calibration(name, template, matrices, options, about, content, inputs)


def calibrate_to_folder(calibration: Calibration, folder: Path) -> Fit:
    with staged(folder) as scratch:
        with document.blaming(calibration.document), warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # The Fit carries them.
            fit = calibrate_matrices(
                calibration.template, calibration.matrices, **calibration.options
            )
        write_fit(scratch, fit)
        write_calibration_report(scratch, fit, calibration.about)
        write_manifest(scratch, "calibrate", calibration.inputs, spec=calibration.document)
    return fit


def _options(spec: CalibrationSpec) -> dict[str, Any]:
    options: dict[str, Any] = spec.model_dump(include={"ages", "against", "evaluations"})
    if spec.perturbation is not None:
        with located("perturbation"):
            given = parse(PerturbationSpec, spec.perturbation).given()
            options["perturbation"] = Perturbation(**given)
    return options
