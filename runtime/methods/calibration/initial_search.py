"""The first stage of a calibration, as one job: a global search, and several independent runs of tempering."""

from dataclasses import dataclass

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.calibration.fit import Fit
from sojourn.runtime.methods.calibration.sampler import SetCounts, temper, valid_draws
from sojourn.runtime.methods.calibration.search import search_globally
from sojourn.runtime.random.sampling import stream

TEMPERING_RUNS = 4


@dataclass(frozen=True)
class InitialSearch:
    """Block 0 gives the search's best point, and each other the particles of one run of tempering.

    Both are (coordinates, points).
    """

    fit: Fit
    seed: int

    @property
    def particles(self) -> int:
        """How many draws from the priors each block starts with."""
        return min(max(1024, 64 * len(self.fit.prior.coordinates)), 8192)

    def __call__(self, block: range) -> tuple[Array, SetCounts]:
        random, counts = stream(f"{self.seed} scout {block.start}"), SetCounts()
        draws = valid_draws(self.fit, random, self.particles, counts)
        if not len(draws.log_likelihood):
            return draws.points, counts
        if block.start == 0:
            return search_globally(self.fit, draws, random, counts)[:, None], counts
        return temper(self.fit, draws, random, counts).points, counts
