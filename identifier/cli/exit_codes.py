"""How a command ends."""

DONE = 0  # whatever the certificate says
BAD_INPUT = 2  # as argparse has it
DIVERGED = 3  # of a run or a fit, whose result is still printed
INTERRUPTED = 130  # by Ctrl-C, with no result; shells give 128 plus the signal's number
