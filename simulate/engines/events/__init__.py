"""The event-list engine: a queue of real customers, with any laws and any of a queue's keys.

`system.py` holds the state. Each further module is one part, which changes that state through a few
functions: `arrivals`, `customers`, `disciplines`, `servers`, `sharing`, `retrials` and `vacations`. `loop.py`
takes events off the calendar and hands each to its part. `building.py` and `engine.py` are the Python side.

`traffic.py` has the rates and loads that the laws imply. `hazard_queue.py` is a smaller engine for splitting.
"""
