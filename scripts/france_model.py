"""Rebuild `scenarios/models/france` from `scenarios/calibrate-france.toml`. It needs no download.

Usage: python scripts/france_model.py [DESTINATION]
"""

import sys
from pathlib import Path

from microsim.scenario.estimation.calibrate import load_calibration
from microsim.scenario.parts.saving import save_model

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def main(destination: Path) -> None:
    fit = load_calibration(SCENARIOS / "calibrate-france.toml").run()
    for warning in fit.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if not fit.converged or fit.model is None:
        sys.exit("The calibration failed, and nothing was written.")
    save_model(fit.model, destination / "model.toml")
    stock = fit.tables["prevalence"]
    stock.to_csv(destination / "prevalence.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SCENARIOS / "models" / "france")
