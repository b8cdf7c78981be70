"""What decides a task's result besides its inputs: the code that runs it."""

import hashlib
import platform
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

LIBRARIES = ("numba", "numpy", "pandas", "scipy", "simpy")


@cache
def release() -> dict[str, str]:
    """Versions by name. Two checkouts may share a number, so microsim's has a digest too."""
    return {
        **(found := versions()),
        "microsim": f"{found['microsim']}+{_sources_digest()}",
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
    }


def versions() -> dict[str, str]:
    """As a manifest records them."""
    return {
        "microsim": sys.modules["microsim"].__version__,
        "python": platform.python_version(),
        **{name: version(name) for name in LIBRARIES},
    }


def _sources_digest() -> str:
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
