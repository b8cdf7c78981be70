import os
from pathlib import Path

import pytest


def third_party(name, sign):
    """A folder of files that the project may not ship."""
    folder = Path(os.environ.get("MICROSIM_DATA", ""), name)
    if not (folder / sign).exists():
        pytest.skip(f"MICROSIM_DATA does not name a folder with {name}/{sign}")
    return folder.resolve()


@pytest.fixture(scope="session")
def france_data():
    return third_party("france", "00_central.xlsx")


@pytest.fixture(scope="session")
def individual_data():
    return third_party("individual", "reference_fits.json")


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
