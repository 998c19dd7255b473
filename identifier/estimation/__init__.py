"""Fitting a model to logged data by its output error: the search, the uncertainty of the result, and its checks.

A `Task` holds the model and the data. `estimate.estimate` fits it in these stages:

1. `starts` draws starting values, about the sizes that `scales` derives from the data.
2. `search` descends from them with output injection (`observer`), on a short version of the data (`stretches`).
3. `finishing` fits each candidate with each kind of history (`pasts`), and `ranking` compares the results.
4. `profiles` scans each delay for rival minima.
5. The best fit is carried to all the data, and `refinement` and `shooting` give the final values.

Each stage minimises an `OutputError` with `fitter.minimise`. It does so through `Descents`, which keeps every result
in a `Journal` so that the work can pause.
"""
