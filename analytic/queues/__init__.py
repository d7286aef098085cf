"""Solvers for queues with batches, bulk service, patience, retrials, vacations, classes or a discipline."""
