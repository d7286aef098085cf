"""Every exception that qbdlab raises on purpose."""


class QbdlabError(Exception):
    """Base of all qbdlab errors."""


class InputError(QbdlabError, ValueError):
    """The request is at fault: a file, a model, an option. The command exits with status 2."""


class ScenarioError(InputError):
    """A scenario is malformed. The message names the key, the row and the cause."""


class UnstableModelError(InputError):
    """A long-run measure was asked of a model that is not positive recurrent."""


class NegativeIntensityError(InputError):
    """The orbit of a RAP or ME reached a point where an event has negative intensity."""


class SolverError(QbdlabError):
    """A solver could not produce an answer. The command exits with status 1."""


class ConvergenceError(SolverError):
    """An iteration or a truncation did not reach the accuracy asked for."""


class DeclinedError(SolverError):
    """The method does not apply to this model or measure, or the job is too large for it."""
