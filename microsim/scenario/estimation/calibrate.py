"""A calibration's TOML file, of either kind, carried out into a folder of outputs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from microsim.errors import InputError
from microsim.estimation.fit import Fit
from microsim.files.staging import staged
from microsim.scenario import document
from microsim.scenario.estimation.calibrate_matrices import read_matrices
from microsim.scenario.estimation.calibrate_prevalence import TABLES, read_prevalence
from microsim.scenario.estimation.calibrate_spec import Calibration
from microsim.scenario.estimation.fit_outputs import write_fit
from microsim.scenario.kinds import CALIBRATION, check_kind
from microsim.scenario.outputs import Stages, Watcher, write_manifest


def load_calibration(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Calibration:
    """The tables that the file gives say which kind it is."""
    content, chain = document.load(Path(path), overrides or {})
    with document.blaming(content):
        check_kind(content, CALIBRATION)
    if "matrices" in content:
        return read_matrices(content, chain)
    if content.keys() & TABLES:
        return read_prevalence(content, chain)
    with document.blaming(content):
        remedy = "Give `matrices`, or `counts` with a `pyramid`."
        raise InputError("there is nothing to calibrate to", remedy)


def calibrate_to_folder(
    calibration: Calibration, folder: Path, watch: Watcher | None = None
) -> Fit:
    with staged(folder) as scratch:
        with Stages(watch)("calibrating"):
            fit = calibration.run()
        write_fit(scratch, fit)
        calibration.write_report(scratch, fit, calibration.about)
        write_manifest(scratch, "calibrate", calibration.opened.inputs, spec=calibration.document)
    return fit
