"""Regenerative simulation with many regeneration states, for Markov models with one level.

The path is cut wherever it enters a *regeneration state*, and the piece until the next is an *excursion*. The
excursions from one state form a *stratum*. Every stratum is sampled on its own, however seldom a plain run
would get there, and the strata are then weighted by the small chain that the sampled excursions form.
"""
