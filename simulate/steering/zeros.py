"""Points that are exactly 0, because no state that would add to them can be reached."""

from typing import Any

import numpy as np

from ...scenarios import Array, Scenario, Start, questions
from ..engines.engine import CompiledEngine
from ..engines.tables.engine import TabulatedEngine
from ..engines.trace import ADMITTED, ARRIVAL, LOST
from ..experiments.mixing import long_run_starts
from ..experiments.ratios import Ratio, StationaryRatios, point_numbers
from ..kernels import Booleans
from ..observers.state_cells import CellTable, Terms, breakpoints, measure_terms
from ..observers.tallies import ARRIVALS, LOSSES, SERVED, WAITED
from .state_graph import StateGraph, count_nodes

_MOST_NODES = 200_000
_MOST_SLOTS = 2000
"""The reachable states are followed slot by slot for so long, or until they repeat."""


def proved_zeros(scenario: Scenario, engine: CompiledEngine) -> Booleans:
    """Whether each point is surely 0."""
    zero, ratios = np.zeros(len(scenario.points()), bool), StationaryRatios(scenario)
    grids = list(zip(scenario.measures, point_numbers(scenario), strict=True))
    of_state = [
        (one, grid) for one, grid in grids if one.question in questions.OF_THE_STATE and one.from_starts
    ]
    columns = [terms for measure, _ in of_state for terms in measure_terms(scenario.model, measure)]
    graph = _graph(scenario, engine, [*columns, *(ratio.terms for ratio in ratios.ratios)])
    states = _Nodes(scenario, graph) if graph else _Levels(scenario)

    recurrent = states.recurrent() if ratios.ratios else None
    for measure, grid in grids:
        if measure.long_run and not measure.from_starts:
            zero[grid.ravel()] = states.vanish(
                [ratios.ratios[ratios.ratio_of[int(n)]] for n in grid.flat], recurrent
            )
    for measure, grid in of_state:
        functions = [Ratio(terms, {}) for terms in measure_terms(scenario.model, measure)]
        fixed_times = measure.at is not None and not measure.stages  # pyright: ignore[reportAttributeAccessIssue]
        for start, by_time in zip(scenario.starts, grid, strict=True):
            for time, points in zip(measure.ats, by_time, strict=True):
                zero[points] = states.vanish(
                    functions, states.reachable(start, time if fixed_times else None)
                )
    return zero


def _graph(scenario: Scenario, engine: CompiledEngine, columns: list[Terms]) -> StateGraph | None:
    if not isinstance(engine, TabulatedEngine):
        return None
    model, starts = scenario.model, [*scenario.starts, *long_run_starts(scenario)]
    marks: list[Any] = [*engine.rules.cuts, *breakpoints(columns), *(start.level for start in starts)]
    longest_fall = max(1, -int(engine.moves.cells["change"].min()))
    top = max(marks) + longest_fall if model.top is None else model.top
    return StateGraph(engine, top, model.top is None) if count_nodes(engine, top) <= _MOST_NODES else None


class _Levels:
    """Without a graph, all that is known is that the level stays within the model."""

    def __init__(self, scenario: Scenario) -> None:
        self._top = scenario.model.top

    def recurrent(self) -> None:
        return None

    def reachable(self, start: Start, time: float | None) -> None:
        return None

    def vanish(self, ratios: list[Ratio], _: Any) -> list[bool]:
        return [not any(one.tallies.values()) and all(map(self._vanishes, one.terms)) for one in ratios]

    def _vanishes(self, term: Any) -> bool:
        if self._top is None or term.low[0] < self._top:
            return False
        return term.low[0] > self._top or not (float(self._top) ** np.arange(3) @ term.coefficients).any()


class _Nodes:
    """The graph's tail may lead to more nodes than it truly does, which can only hide a zero."""

    def __init__(self, scenario: Scenario, graph: StateGraph) -> None:
        self._scenario, self._graph = scenario, graph
        self._backward = graph.edges().T.tocsr()
        self._may_stay = graph.mean_holding > 1 + 1e-14
        self._histories: dict[str, tuple[list[Booleans], int | None]] = {}
        self._nonzero: dict[int, Any] = {}

    def recurrent(self) -> Booleans:
        return self._graph.recurrent(self._graph.initial(long_run_starts(self._scenario)[0]) > 0)

    def reachable(self, start: Start, time: float | None) -> Booleans:
        """The nodes at `time`, or at any time."""
        initial = self._graph.initial(start) > 0
        if time == 0:
            return initial
        if time is not None and self._scenario.model.discrete:
            history, period_from = self._history(start.name, initial)
            if time < len(history):
                return history[int(time)]
            if period_from is not None:
                return history[period_from + (int(time) - period_from) % (len(history) - period_from)]
        return self._graph.reachable(initial)

    def _history(self, name: str, nodes: Booleans) -> tuple[list[Booleans], int | None]:
        """The reachable nodes in each slot, and the slot from which they repeat, if that was found."""
        if name not in self._histories:
            slots: dict[bytes, int] = {}
            history: list[Booleans] = []
            while (key := nodes.tobytes()) not in slots and len(history) < _MOST_SLOTS:
                slots[key] = len(history)
                history.append(nodes)
                nodes = (self._backward @ nodes > 0) | (nodes & self._may_stay)
            self._histories[name] = history, slots.get(key)
        return self._histories[name]

    def vanish(self, ratios: list[Ratio], nodes: Any) -> Booleans:
        if id(ratios) not in self._nonzero:
            self._nonzero[id(ratios)] = ratios, self._adding_nodes(ratios)
        return self._nonzero[id(ratios)][1].T @ nodes == 0

    def _adding_nodes(self, ratios: list[Ratio]) -> Any:
        """Shape (nodes, ratios): above 0 where the node adds to the ratio's numerator."""
        graph = self._graph
        table = CellTable(self._scenario.model, graph.engine.phase_of, [ratio.terms for ratio in ratios])
        # A quadratic that is 0 at three levels of the tail is 0 on all of it.
        adding = sum(abs(table.at_states(graph.level + up * graph.in_tail, graph.state)) for up in range(3))
        events = {ARRIVALS: ARRIVAL, LOSSES: LOST, SERVED: ADMITTED}
        of_tally: dict[int, Array] = {tally: graph.chance_of(flags) for tally, flags in events.items()}
        of_tally[WAITED] = graph.waiting + graph.in_tail
        if not any(ratio.tallies for ratio in ratios):
            return adding
        for_each = [
            sum(
                (abs(factor) * of_tally.get(tally, 1.0) for tally, factor in ratio.tallies.items()),
                0 * graph.waiting,
            )
            for ratio in ratios
        ]
        return adding + np.array(for_each).T
