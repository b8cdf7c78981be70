"""The frame that the reports of both calibrations share."""

from collections.abc import Sequence
from pathlib import Path

from microsim.estimation.fit import Fit
from microsim.report.about import About
from microsim.report.assumptions import assumptions_section, model_section
from microsim.report.page import Headline, Section, write_report


def write_calibration_report(
    folder: Path,
    fit: Fit,
    about: About,
    sections: Sequence[Section],
    *,
    scope: str,
    headlines: Sequence[Headline],
    key: str,
) -> None:
    """The model and its data follow the `sections`. `scope` is the ages or the year, if any."""
    assert fit.model is not None
    verdict = "Converged" if fit.converged else "Not converged"
    write_report(
        folder,
        about,
        [*sections, model_section(fit.model, about.labels), assumptions_section(about)],
        subtitle=" · ".join(filter(None, [fit.method.capitalize(), scope, verdict])),
        warnings=[*fit.warnings, *about.caveats],
        headlines=headlines,
        key=key,
    )
