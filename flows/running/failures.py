"""An error's words may quote the data. They go to the terminal and a local log, and Prefect gets only its type."""

from txshift.errors import StudyError
from txshift.pipeline.job import Failure
from txshift.pipeline.store import Store
from txshift.printing import say


def without_its_words(error: Exception, store: Store) -> str:
    kind = type(error).__name__
    say(str(error) if isinstance(error, StudyError | OSError) else f"{kind}: {error}")
    file = store.log_failure("last-run", Failure.of(error).details)
    failure = f"The run stopped with {kind}. The results folder holds the last complete results, if any."
    return f"{failure} The details are in {file}" if file else failure
