"""The manual's examples run as they are printed."""

import re

import matplotlib
import pytest
from support import ROOT

import microsim as ms


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, capsys):
    matplotlib.use("agg")
    exec("\n".join(blocks(page, "python")), {})
    assert "life_expectancy" in capsys.readouterr().out


def test_scenario_example(write):
    scenario = ms.load_scenario(write("example.toml", blocks("docs/scenarios.md", "toml")[0]))
    assert scenario.run().present_value["care"].value > 0
