"""The TOML file of a calibration to annual matrices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from microsim.errors import located
from microsim.estimation.matrices.calibrate import calibrate_matrices
from microsim.estimation.matrices.perturbation import Perturbation
from microsim.report.about import Assumption
from microsim.report.calibration.matrices import write_matrices_report
from microsim.scenario.document import Node, blaming
from microsim.scenario.estimation.calibrate_spec import Calibration
from microsim.scenario.opening import open_spec
from microsim.scenario.parts.models import build_model, include_file
from microsim.scenario.schema import FileSpec, HeaderSpec, Spec, parse


class MatricesSpec(HeaderSpec):
    model: Any
    matrices: Any
    ages: list[float] | None = None
    against: str = "running"
    evaluations: int = 1000
    perturbation: Any = None


class PerturbationSpec(Spec):
    gamma: float | None = None
    alpha: float | None = None
    beta: float | None = None
    living: list[float] | None = None
    death: list[float] | None = None


def read_matrices(content: Node, chain: Sequence[Path]) -> Calibration:
    """Takes what `document.load` gives."""
    with blaming(content):
        opened = open_spec(MatricesSpec, content, chain, "calibration")
        spec, inputs = opened.spec, opened.inputs
        with located("model"):
            content["model"] = include_file(spec.model, inputs)
            template = build_model(content["model"], inputs, template=True)
        arguments = spec.model_dump(include={"ages", "against", "evaluations"})
        with located("matrices"):
            file = parse(FileSpec, spec.matrices)
            arguments["matrices"] = inputs.table(file, "annual matrices", {})
        if spec.perturbation is not None:
            with located("perturbation"):
                given = parse(PerturbationSpec, spec.perturbation).given()
                arguments["perturbation"] = Perturbation(**given)
    assumptions = [Assumption("Annual matrices", Path(file.file).name, file.source)]
    return Calibration(
        opened, content, template, calibrate_matrices, arguments, assumptions, write_matrices_report
    )
