"""Python's garbage collector, in the processes that are ours. A caller's own process is left as it is."""

import atexit
import gc

NEW_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # Python 3.11 waits for 700


def collect_seldom() -> None:
    """Our libraries hold a million objects, none of them garbage. Walking them took an eighth of a run."""
    gc.set_threshold(NEW_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or they are walked several times more on the way out
