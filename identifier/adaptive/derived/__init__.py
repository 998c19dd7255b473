"""The laws on a derived form. They run on sampled outputs, and report the parameters of the equations.

A law is a subclass of `law.DerivedLaw`. It takes rows of the regression z' = known + theta . Phi from
`regression.FilteredRegression`, estimates the coefficients theta, and has `solving_back.BackSolver` find the parameters
that give them.
"""
