"""The event-list engine: a queue of real customers, with any laws and any of a queue's keys.

`state/` holds the state, and each module of `parts/` changes it in its own way. `loop.py` takes events off
the calendar and hands each to its part. The Python side is `supplies.py` and `chains.py`, then
`building.py`, `session.py` and `engine.py`.

`traffic.py` has the rates and loads that the laws imply. `hazard_queue.py` is a smaller engine for splitting.
"""
