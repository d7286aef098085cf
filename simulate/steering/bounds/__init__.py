"""Audits for the runs that cannot be steered. They bound what is unseen, where the others estimate it.

For a queue the unseen is a rare long interval, batch or burst, whose chance the laws give: `shocks.py`
and `effects.py`. For a block model it is a rule that the run has not met, and `probes.py` starts paths there.
The shocks also tell `horizons.py` how long a queue takes to forget its start.
"""
