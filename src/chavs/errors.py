"""The failures that chavs reports without a traceback. Each is raised on every rank at once."""


class ChavsError(Exception):
    """A failure whose message is written for the user."""

    status = 1


class CaseError(ChavsError):
    """Bad input. The message names the file, the key and the cure."""

    status = 2


class SolverError(ChavsError):
    """The solver could not produce a converged result."""


class OutputError(ChavsError):
    """The results could not be written."""


class Exhausted(SolverError):
    """By the end of a slab, a source or a flux takes a field's mean out of its domain."""


class NotConverged(SolverError):
    """One solve failed; a shorter slab may still succeed."""


class Stopped(ChavsError):
    """A signal asked the run to end."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.status = 128 + signal

    def __str__(self) -> str:
        return "stopped by a signal"
