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

_SPLINE_DEGREE = 5


class Coefficients:
    """They are ordered by equation, then by regressor, then by candidate. `places` has a slice for each regressor."""

    def __init__(self, form: DerivedForm, candidates: Mapping[int, Floats]) -> None:
        self.form = form
        self.candidates = candidates
        widths = [1 if each.delay is None else len(candidates[each.delay]) for each in form.regressors]
        self.places = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
        self.count = sum(widths)
        self.regressor_of = np.repeat(np.arange(len(widths)), widths)
        sizes = [len(equation.regressors) for equation in form.equations]
        self.equation_of = np.repeat(np.arange(len(sizes)), sizes)[self.regressor_of]
        self._splines = {
            delay: scipy.interpolate.make_interp_spline(values, np.eye(len(values)), _SPLINE_DEGREE)
            for delay, values in candidates.items()
        }
        indices = range(len(form.model.parameters))
        formulas = [regressor.coefficient for regressor in form.regressors]
        slopes = [slope for i in indices for slope in partials(formulas, parameter(i))]
        as_variables = {parameter(i): graph.leaf("variable", i) for i in indices}
        self._native = compile_formulas(tuple(graph.substitute(formulas + slopes, as_variables)))

    @property
    def labels(self) -> list[str]:
        """Each one's formula, and its candidate if it has one."""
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

    def formulas_at(self, values: Floats) -> tuple[Floats, Floats]:
        """Each regressor's whole coefficient, and its derivatives, of shape (regressors, parameters)."""
        results = np.empty((1 + len(values), len(self.places)))
        run_formulas(self._native.addresses[0], np.ascontiguousarray(values), results.reshape(-1))
        return results[0], results[1:].T

    def shares(self, values: Floats) -> Floats:
        """Each coefficient's share of its regressor's whole one."""
        shares = np.ones(self.count)
        weights = {delay: spline(values[delay]) for delay, spline in self._splines.items()}
        for regressor, place in zip(self.form.regressors, self.places, strict=True):
            if regressor.delay is not None:
                shares[place] = weights[regressor.delay]
        return shares

    def at(self, values: Floats) -> Floats:
        """theta, for these values of the parameters."""
        return self.formulas_at(values)[0][self.regressor_of] * self.shares(values)

    def jacobian(self, values: Floats) -> Floats:
        """The derivatives of theta, of shape (coefficients, parameters)."""
        wholes, slopes = self.formulas_at(values)
        jacobian = slopes[self.regressor_of] * self.shares(values)[:, None]
        for regressor, place, whole in zip(self.form.regressors, self.places, wholes, strict=True):
            if (delay := regressor.delay) is not None:
                jacobian[place, delay] += whole * self._splines[delay](values[delay], 1)
        return jacobian
