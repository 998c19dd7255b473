"""How much work a selection may do."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Budget:
    """The work that a selection may still do. It is counted, not timed, so that the result is reproducible."""

    rows: float = 8e8  # entries of regressors that regressions may read
    steps: float = 3e7  # integration steps of free runs

    @property
    def is_spent(self) -> bool:
        """Whether either allowance is overdrawn."""
        return self.rows < 0 or self.steps < 0


class Effort(NamedTuple):
    """How thoroughly a selection searches."""

    rows: int  # the most in a regression; beyond that it averages neighbouring samples
    fits: int  # structures fitted in one search
    additions: int  # tried at each step of a search
    guesses: int  # first guesses by equation error, made for as long as the free run leaves more than noise
    rounds: int  # of search and polish after each guess
    rivals: int  # structures polished in each round
    evaluations: int  # free runs in a polish, after its first three
    turns: int  # alternations between fitting a log's weighting, the model and the edges
    restarts: bool  # whether to search from nothing in each round, and to seek each term's delay anew
    fits_edges: bool  # whether a log's single edges are unknowns; if not, their uncertainty counts as noise


# For the final result.
THOROUGH = Effort(
    rows=10_000,
    fits=500,
    additions=5,
    guesses=6,
    rounds=8,
    rivals=3,
    evaluations=15,
    turns=6,
    restarts=True,
    fits_edges=True,
)

# For a review in mid-run, which a later one will replace.
QUICK = Effort(
    rows=2000,
    fits=60,
    additions=2,
    guesses=2,
    rounds=3,
    rivals=1,
    evaluations=2,
    turns=2,
    restarts=False,
    fits_edges=False,
)
