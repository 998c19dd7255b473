"""The settings that a law chose for itself from u and y, as they are reported."""

from identifier.adaptive.gain_design import Demands, Spectrum, is_steady, mean_square
from identifier.arrays import Floats
from identifier.reports import Report, number

# A design's speed within these multiples of the quiet speed counts as held at it.
_BELOW_QUIET = 0.9
_ABOVE_QUIET = 1.1


class LawDesign(Report):
    """Each field is None or empty where it does not apply. docs/gain.md describes them."""

    listened: list[float] | None = None
    filter: float | None = None
    candidates: dict[str, list[float]] = {}  # noqa: RUF012 - pydantic copies it
    coefficients: list[str] = []  # noqa: RUF012
    gain: list[list[float]] | None = None
    K: list[float] = []  # noqa: RUF012
    gamma: list[float] = []  # noqa: RUF012
    condition: float | None = None
    notes: list[str] = []  # noqa: RUF012

    @property
    def adapts_from(self) -> float | None:
        """When the listening ended."""
        if not self.listened:
            return None
        _start, end = self.listened
        return end

    def figures(self) -> list[tuple[str, str]]:
        """The main numbers, each with its name, for reading."""
        found = []
        if self.listened:
            start, end = self.listened
            found.append(("Listened", f"until {end:.4g} s, and measured R from {start:.4g} s on"))
        if self.condition:
            found.append(("Condition number of R", number(self.condition, 2)))
        if self.gamma:
            found.append(("Gain Gamma", ", ".join(f"{gamma:g} inv(R)" for gamma in self.gamma)))
        if self.K:
            found.append(("Injection K", ", ".join(map(number, self.K))))
        if self.filter:
            found.append(("Filter corner", f"{self.filter:g} rad/s"))
        for name, values in self.candidates.items():
            found.append((f"Candidates for {name}", f"{len(values)}, from {values[0]:g} to {values[-1]:g}"))
        return found

    def settings(self) -> str:
        """Lines for a scenario's `[identifier]` that give this design as fixed numbers."""
        lines = []
        if self.filter:
            lines.append(f"filter = {self.filter!r}")
        if self.gain:
            lines.append(f"K = {self.K!r}")
            lines.append("gain = [")
            for row, name in zip(self.gain, self.coefficients, strict=True):
                lines.append(f"  {row!r},  # {name}")
            lines.append("]")
        return "\n".join(lines)


def design_notes(regressors: Floats, demands: Demands, speed: float) -> list[str]:
    """What held a designed gain back. `speed` is its gamma / K, and the regressors are of the reported unknowns."""
    notes = []
    unexcited = Spectrum.of(mean_square(regressors)).unexcited
    if unexcited:
        notes.append(
            f"The listening left {unexcited} of {regressors.shape[1]} directions unexcited. Their gain is bounded, and "
            "the estimates do not converge along them. Add frequencies to the input, or have fewer unknowns."
        )
    elif not is_steady(regressors):
        notes.append("The listening was cut short before the signals were steady. A longer run would design better.")
    if speed > _ABOVE_QUIET * demands.quiet_speed:
        notes.append(
            "The noise is too large for a fixed gain to settle within the tolerance in this time, so the estimates "
            "will keep wandering. Lengthen the run, which lowers the gain, or use least squares."
        )
    elif speed > _BELOW_QUIET * demands.quiet_speed:
        notes.append("The gain is lowered to keep the noise in the estimates within the tolerance.")
    return notes
