"""The coefficients that the laws estimate, as functions of the parameters.

A regressor with an unknown delay has a coefficient at each candidate, as in the paper's Theorem 2. A delay between
candidates shares its coefficient among them with the weights of a spline through the candidates.
"""

from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.native import compile_formulas
from identifier.models.derived.form import DerivedForm
from identifier.models.model import parameter
from identifier.solver.kernels.drive import run_formulas

_SPLINE_DEGREE = 5  # high, since a filtered signal is smooth in its delay; it must stay under the number of candidates
_LARGEST_DERIVATIVE = 1e50  # far above any real one, and products of several still do not overflow


class Coefficients:
    """The vector theta of the regression z' = known + theta . Phi: its layout, and its value for given parameters.

    Entry j is `formula(parameters) * share_j(delay)`. The formula is that of its regressor, such as r/K. The share is
    1 where the delay is known, and otherwise the spline's weight for that candidate. The entries are ordered by
    equation, then by regressor, then by candidate. A law finds the one that matches its rows as
    `FilteredRegression.coefficients`.

    Args:
        form: The derived form.
        candidates: The candidate values of each unknown delay, under its parameter's index.

    Attributes:
        count: The length of theta, which is also the number of regressor columns in a row.
        equation_of: The index of the equation that each entry belongs to, of shape (count,). So equation i has the
            regressors `row[:count][equation_of == i]` and the target `row[count + i]`.
        regressor_of: The index in `form.regressors` that each entry belongs to, of shape (count,).
        slices: Where each of `form.regressors` lies in theta.
    """

    def __init__(self, form: DerivedForm, candidates: Mapping[int, Floats]) -> None:
        self.form = form
        self.candidates = candidates

        widths = [1 if each.delay is None else len(candidates[each.delay]) for each in form.regressors]
        self.count = sum(widths)
        self.slices = [slice(start, stop) for start, stop in pairwise(accumulate(widths, initial=0))]
        self.regressor_of = np.repeat(np.arange(len(widths)), widths)
        regressor_counts = [len(equation.regressors) for equation in form.equations]
        equation_of_regressor = np.repeat(np.arange(len(form.equations)), regressor_counts)
        self.equation_of = equation_of_regressor[self.regressor_of]

        # A spline through the rows of the identity gives the weight of each candidate.
        self._splines = {
            delay: scipy.interpolate.make_interp_spline(values, np.eye(len(values)), _SPLINE_DEGREE)
            for delay, values in candidates.items()
        }
        indices = range(len(form.model.parameters))
        formulas = [regressor.coefficient for regressor in form.regressors]
        derivatives = [derivative for i in indices for derivative in partials(formulas, parameter(i))]
        as_variables = {parameter(i): graph.leaf("variable", i) for i in indices}
        self._compiled = compile_formulas(tuple(graph.substitute(formulas + derivatives, as_variables)))

    @property
    def labels(self) -> list[str]:
        """A name for each entry: its formula, and its candidate if it has one."""
        form = self.form
        labels = []
        for regressor in form.regressors:
            formula = form.signals.text(regressor.coefficient)
            if regressor.delay is None:
                labels.append(formula)
            else:
                name = form.model.parameters[regressor.delay]
                labels += [f"{formula} at {name} = {value:.4g}" for value in self.candidates[regressor.delay]]
        return labels

    def _formulas_at(self, values: Floats) -> tuple[Floats, Floats]:
        """Each regressor's formula, and its derivatives, of the shapes (regressors,) and (regressors, parameters)."""
        results = np.empty((1 + len(values), len(self.slices)))
        run_formulas(self._compiled.addresses[0], np.ascontiguousarray(values), results.reshape(-1))
        return results[0], results[1:].T

    def shares(self, values: Floats) -> Floats:
        """Each entry's share of its regressor's formula, at the delays among these values of the parameters."""
        shares = np.ones(self.count)
        weights = {delay: spline(values[delay]) for delay, spline in self._splines.items()}
        for regressor, entries in zip(self.form.regressors, self.slices, strict=True):
            if regressor.delay is not None:
                shares[entries] = weights[regressor.delay]
        return shares

    def at(self, values: Floats) -> Floats:
        """theta, of shape (count,), for these values of the parameters."""
        formulas, _ = self._formulas_at(values)
        return formulas[self.regressor_of] * self.shares(values)

    def jacobian(self, values: Floats) -> Floats:
        """The derivatives of theta by the parameters, of shape (count, parameters)."""
        formulas, derivatives = self._formulas_at(values)
        jacobian = derivatives[self.regressor_of] * self.shares(values)[:, None]
        for regressor, entries, formula in zip(self.form.regressors, self.slices, formulas, strict=True):
            delay = regressor.delay
            if delay is not None:
                share_slopes = self._splines[delay](values[delay], nu=1)
                jacobian[entries, delay] += formula * share_slopes
        return jacobian

    def finite_jacobian(self, values: Floats) -> Floats:
        """The Jacobian with 0 where it is not finite, as for r/K at K = 0, and with huge entries clipped."""
        jacobian = np.nan_to_num(self.jacobian(values), posinf=0, neginf=0)
        return jacobian.clip(-_LARGEST_DERIVATIVE, _LARGEST_DERIVATIVE)
