"""Sizes past which input is refused. docs/limits.md lists them for users.

Most are judgements: well above what a real model or log needs, and low enough that one request cannot take all of a
shared server's time or memory.
"""

# Scenarios. The LMI and the work of each step grow with these.
STATES = 20
NONLINEARITIES = 20  # formulas in phi, and as many in psi
TERMS = 200  # entries in one list of delayed terms
JUMPS = 20  # changes of the plant during a run
UNKNOWNS = 2_000  # entries of the matrices that are estimated
DESIGNED_UNKNOWNS = 200  # of a matrix scenario whose gain is designed
MAGNITUDE = 1e15  # of any number that is typed in, so that products of several stay finite
SHORTEST_TIME = 1e-12  # seconds, of a step, a duration or a sample time

# Models written as equations. The time to differentiate and compile them grows with these.
EQUATIONS = 100
PARAMETERS = 60  # a fit integrates the sensitivity of every state to each
CHANNELS = 20  # inputs, and as many outputs
DELAYS = 30  # distinct ones
SWITCHES = 20  # functions that jump, such as sign
REGRESSORS = 100  # of a derived form, before its unknown delays get candidates

# One formula, or all of a model's equations.
FORMULA_LENGTH = 8_000  # characters
FORMULA_NESTING = 40  # depth of brackets; the parser recurses into each
FORMULA_CHAIN = 200  # operations that each use the result of the one before
FORMULA_OPERATIONS = 5_000  # in all

# The work and the memory of runs.
STEPS = 5e9  # integration steps in one run
CURVE_DENSITY = 500_000  # run.points times the unknowns, which sets the size of the stored curves
SAMPLES_PER_DELAY = 1e6  # least-squares samples within the longest delay
HISTORY_BYTES = 160_000_000  # of the past states that the solver keeps for the delays
LOG_SAMPLES = 200_000  # of a simulated log
SWEEP_CASES = 400  # runs in one sweep

# Text and files, which are checked before they are parsed.
SCENARIO_BYTES = 1_000_000  # of a scenario file, or a file of equations
PASTE_LENGTH = 100_000  # characters of a pasted matrix
LINK_LENGTH = 30_000  # characters of a link that holds a scenario
UPLOAD_BYTES = 100_000_000  # of an upload, and of any log that is not text
TEXT_LOG_BYTES = 200_000_000  # from a path; RECORD_ROWS rows of a date and three numbers at full precision fit
UNZIPPED_BYTES = 400_000_000  # of a zip archive's members together, since a small archive can hold very large ones

# Records, which are held in memory whole.
RECORDS = 20  # in one fit
RECORD_ROWS = 2_000_000
RECORD_COLUMNS = 500
RECORD_CELLS = 10_000_000  # rows times columns: 80 MB as floats
