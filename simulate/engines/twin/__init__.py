"""The event engine's twin in SimPy: the same queues, written to be read, and sharing none of its logic.

`system.py` has the queue itself, `parts.py` a SimPy process for each further key, and `disciplines.py` the
orders of service. `laws.py` draws the intervals.
"""
