import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def france_data():
    """The folder of INSEE and DREES files, which the project may not ship."""
    folder = Path(os.environ.get("MICROSIM_DATA", ""), "france")
    if not (folder / "00_central.xlsx").exists():
        pytest.skip("MICROSIM_DATA does not name a folder with france/00_central.xlsx")
    return folder.resolve()


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
