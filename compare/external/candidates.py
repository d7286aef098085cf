"""The solvers that a run is asked to judge, each with its declaration."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ...analytic import solver_names
from ...scenarios import InputError
from ...scenarios.fields.text import suggestion
from ..execution.user_functions import entry_point_names
from .declarations import Declaration, declaration_of
from .outside import OutsideSolver, outside_solver
from .values import Values

SolverChoice: TypeAlias = str | Callable[..., Any] | OutsideSolver


@dataclass(frozen=True)
class Candidate:
    """A built-in solver's name or an outside solver, with what it takes and claims."""

    solver: str | OutsideSolver
    declaration: Declaration

    @property
    def name(self) -> str:
        """What the results call it."""
        return self.solver if isinstance(self.solver, str) else self.solver.name


def load_candidates(
    choices: Sequence[SolverChoice],
    accepts: str | Iterable[str] | None,
    claim: str | Sequence[str] | None,
    *,
    released_only: bool,
) -> tuple[Candidate, ...]:
    """Load the solvers. `accepts` holds for all; `claim` is one for all, or one for each.

    With `released_only`, a user's solver that declares nothing is shown only what release 0.1.0 had.

    Raises:
        InputError: If a solver cannot be loaded, two share a name, or an option is malformed.
    """
    claims = [claim] if claim is None or isinstance(claim, str) else list(claim)
    if len(claims) not in (1, len(choices)):
        raise InputError(f"give one claim for all solvers or one for each, not {len(claims)}")
    candidates = []
    for solver, own_claim in zip(_loaded(choices), claims * len(choices), strict=False):
        declaration = declaration_of(solver).overridden(accepts, own_claim)
        is_code = not isinstance(solver, str | Values)
        candidates.append(Candidate(solver, replace(declaration, released_only=released_only and is_code)))
    for name, count in Counter(candidate.name for candidate in candidates).items():
        if count > 1:
            raise InputError(f"{count} solvers are named {name!r}; give each once, under a name of its own")
    return tuple(candidates)


def check_solver_name(name: str, known: list[str]) -> None:
    """Raise `InputError` unless `name` is `known`."""
    if name not in known:
        hint = suggestion(name, known) or f"; choose from {', '.join(known)}"
        raise InputError(f"no solver is named {name!r}{hint}")


def _loaded(choices: Sequence[SolverChoice]) -> list[str | OutsideSolver]:
    """Files of one name in different folders are told apart by their paths."""
    files = Counter(_file_name(choice) for choice in choices if isinstance(choice, str))
    solvers: list[str | OutsideSolver] = []
    for choice in choices:
        if not isinstance(choice, str):
            solvers.append(outside_solver(choice))
        elif choice in solver_names():
            solvers.append(choice)
        else:
            if not (":" in choice or choice.endswith(".py")):
                check_solver_name(choice, [*solver_names(), *entry_point_names()])
            solvers.append(outside_solver(choice, name=choice if files[_file_name(choice)] > 1 else None))
    return solvers


def _file_name(choice: str) -> str:
    return choice.replace("\\", "/").rpartition("/")[2]
