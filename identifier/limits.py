"""Sizes past which input is refused. docs/limits.md lists them for users."""

STATES = 20
NONLINEARITIES = 20
TERMS = 200
JUMPS = 20
UNKNOWNS = 2_000
DESIGNED_UNKNOWNS = 200  # of a matrix scenario whose gain is designed
MAGNITUDE = 1e15
SHORTEST_TIME = 1e-12

EQUATIONS = 100
PARAMETERS = 60
CHANNELS = 20  # inputs, and outputs
DELAYS = 30
SWITCHES = 20
REGRESSORS = 100  # of a derived form, before its unknown delays get candidates

FORMULA_LENGTH = 8_000
FORMULA_NESTING = 40
FORMULA_CHAIN = 200
FORMULA_OPERATIONS = 5_000

SCENARIO_BYTES = 1_000_000

STEPS = 5e9
CURVE_DENSITY = 500_000  # run.points times the unknowns
SAMPLES_PER_DELAY = 1e6
HISTORY_BYTES = 160_000_000
LOG_SAMPLES = 200_000  # of a simulated log
SWEEP_CASES = 400

PASTE_LENGTH = 100_000
LINK_LENGTH = 30_000
UPLOAD_BYTES = 100_000_000
TEXT_LOG_BYTES = 200_000_000  # from a path; RECORD_ROWS rows of a date and three numbers at full precision fit
UNZIPPED_BYTES = 400_000_000
RECORDS = 20  # in one fit
RECORD_ROWS = 2_000_000
RECORD_COLUMNS = 500
RECORD_CELLS = 10_000_000
