"""The TOML file of a calibration to prevalence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from microsim.errors import located
from microsim.estimation.prevalence.calibrate import calibrate_prevalence
from microsim.estimation.prevalence.targets import MEASURES
from microsim.population.pyramids import pyramid_of
from microsim.report.about import Assumption
from microsim.report.calibration.prevalence import write_prevalence_report
from microsim.scenario import document
from microsim.scenario.estimation.calibrate_spec import Calibration
from microsim.scenario.inputs import Inputs
from microsim.scenario.opening import open_spec
from microsim.scenario.parts.laws import build_hazard
from microsim.scenario.parts.models import build_model, include_file
from microsim.scenario.parts.populations import LAYOUTS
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


def read_prevalence(content: document.Node, chain: Sequence[Path]) -> Calibration:
    """Takes what `document.load` gives."""
    with document.blaming(content):
        opened = open_spec(PrevalenceSpec, content, chain, "calibration")
        spec, inputs = opened.spec, opened.inputs
        with located("model"):
            content["model"] = include_file(spec.model, inputs)
            start = build_model(content["model"], inputs)
        inputs.states = start.states
        arguments, assumptions = _tables(spec, inputs)
        arguments |= spec.model_dump(include=SETTINGS, exclude_unset=True)
        if spec.life_table is not None:
            with located("life_table"):
                arguments["life_table"] = build_hazard(spec.life_table, inputs)
            credit = spec.life_table.get("source", "") if isinstance(spec.life_table, dict) else ""
            assumptions.append(Assumption("Life table", "Of the whole population.", credit))
    return Calibration(
        opened,
        content,
        start,
        calibrate_prevalence,
        arguments,
        assumptions,
        write_prevalence_report,
    )


def _tables(spec: PrevalenceSpec, inputs: Inputs) -> tuple[dict[str, Any], list[Assumption]]:
    """Each is a list of rows, or names a file."""
    tables: dict[str, Any] = {}
    assumptions = []
    for key, topic in TABLES.items():
        given = getattr(spec, key)
        with located(key):
            if isinstance(given, list) and all(isinstance(row, dict) for row in given):
                tables[key] = given
                assumptions.append(Assumption(topic, "In the calibration's own file.", ""))
            elif given is not None:
                file = parse(FileSpec, given)
                holds = MEASURES.get(key, ["count"])
                table = inputs.table(file, key, LAYOUTS.get(key, {}), holds)
                dated = key == "pyramid" and "year" in table
                tables[key] = pyramid_of(table, spec.year, "`year`") if dated else table
                assumptions.append(Assumption(topic, f"From {Path(file.file).name}.", file.source))
    return tables, assumptions
