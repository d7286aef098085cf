"""Observers read traces and keep sums. They know nothing of the engine that wrote them."""
