"""The long run of a queue in order of arrival, by the age of its line (Sengupta, 1989).

A line whose customers differ can stand in too many orders to list. But nothing depends on who waits until a
server is free. So the state holds an *age*: those who came earlier have been dealt with, and those who came
later are not yet known. The age rises while no server is free. When one is, a *search* takes no time and
lowers the age, through the arrivals of the past, to the first customer who is still there.

`modes.py` lists the rest of the state, `drift.py` turns the age into a matrix, and `density.py` solves the
two together. `times.py` and `counts.py` read the measures off that.
"""

from .solver import AgeSolver

__all__ = ["AgeSolver"]
