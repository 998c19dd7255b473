"""An estimate under the user's own name. It is apart from the fitter, so that printing one loads no compiler."""

from identifier.reports import SparseReport


class NamedParameter(SparseReport):
    """An unknown of some equations. It has no `stderr` if the data does not determine it."""

    name: str
    estimate: float
    stderr: float | None = None
    true: float | None = None

    @property
    def label(self) -> str:
        """The text that stands for the parameter in tables, which is its name."""
        return self.name
