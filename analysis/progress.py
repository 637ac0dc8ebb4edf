"""How an analysis tells its caller how far it has come, without printing anything itself."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext


class Progress:
    """Ignores what it is told. The interface passes a subclass that draws a progress bar."""

    def task(self, what: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Around `total` units of work. It gives a function to call with each amount that is done."""
        return nullcontext(lambda _: None)

    def partly_done(self, amount: float) -> None:
        """Say how much is done of a long block of work that has not ended yet."""
