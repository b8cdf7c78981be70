"""How a long study tells its caller which part it has reached."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from microsim.engines.parallel import Progress

Stage = Callable[[str], AbstractContextManager[Progress | None]]
"""`with stage("valuing") as progress:`"""


def unwatched(_: str) -> AbstractContextManager[Progress | None]:
    return nullcontext()
