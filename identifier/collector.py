"""Python's garbage collector, set up for a process of our own. A program that imports the library keeps its own."""

import atexit
import gc

# Loading NumPy, SciPy and Numba makes a few hundred thousand lasting objects. At Python's default of 700 new objects
# between collections, searching them again and again takes a tenth of the start.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def collect_sparingly() -> None:
    """Look for garbage less often, and not at all at exit, when the system takes the memory back anyway."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
