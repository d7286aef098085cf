"""Queues in Ciw and cimba, from the tables of a scenario file's `model`."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import cimba
import ciw
import numpy as np

Table = dict[str, Any]

_WARM_UP = 0.1
"""This share of a run's customers is left out at its beginning, and again at its end."""


def _log_parameters(law: Table) -> tuple[float, float]:
    variance = math.log1p(law["scv"])
    return math.log(law["mean"]) - variance / 2, math.sqrt(variance)


_CIW_LAWS: dict[str, Callable[[Table], Any]] = {
    "poisson": lambda law: ciw.dists.Exponential(law["rate"]),
    "exponential": lambda law: ciw.dists.Exponential(law["rate"]),
    "deterministic": lambda law: ciw.dists.Deterministic(law["value"]),
    "uniform": lambda law: ciw.dists.Uniform(law["low"], law["high"]),
    "erlang": lambda law: ciw.dists.Gamma(law["phases"], law["mean"] / law["phases"]),
    "gamma": lambda law: ciw.dists.Gamma(1 / law["scv"], law["mean"] * law["scv"]),
    "lognormal": lambda law: ciw.dists.Lognormal(*_log_parameters(law)),
    "empirical": lambda law: ciw.dists.Empirical(law["samples"]),
}
_CIW_ORDERS = {"lcfs": ciw.disciplines.LIFO, "random": ciw.disciplines.SIRO}


def _ciw_simulation(model: Table) -> ciw.Simulation:
    classes = model.get("classes") or [
        {"name": "all", "arrival": model["arrival"], "service": model["service"]}
    ]
    discipline, servers = model.get("discipline", "fcfs"), float(model["servers"])

    def by_class(distribution: Callable[[Table], Any]) -> Table:
        return {one["name"]: [distribution(one)] for one in classes}

    def law(table: Table) -> Any:
        return _CIW_LAWS[table["kind"]](table)

    shared = discipline == "sharing"
    keys: Table = {
        "arrival_distributions": by_class(lambda one: law(one["arrival"])),
        "service_distributions": by_class(lambda one: law(one["service"])),
        "number_of_servers": [math.inf if shared or servers == math.inf else int(servers)],
        "service_disciplines": [_CIW_ORDERS.get(discipline, ciw.disciplines.FIFO)],
    }
    if shared:
        keys["ps_thresholds"] = [int(servers)]
    if "capacity" in model:
        keys["system_capacity"] = model["capacity"]
    if "batch" in model:
        sizes = list(range(1, len(model["batch"]) + 1))
        keys["batching_distributions"] = by_class(lambda _: ciw.dists.Pmf(sizes, model["batch"]))
    if "patience" in model:
        keys["reneging_time_distributions"] = by_class(lambda _: law(model["patience"]))
    if discipline in ("priority", "preemptive"):
        ranks = {one["name"]: rank for rank, one in enumerate(classes)}
        keys["priority_classes"] = (ranks, ["resume"]) if discipline == "preemptive" else ranks
    return ciw.Simulation(ciw.create_network(**keys), node_class=ciw.PSNode if shared else ciw.Node)


def _ciw_means(model: Table, customers: int, seed: int) -> dict[str, float]:
    """The mean wait, the mean sojourn and the share who abandon, of each class in one run."""
    ciw.seed(seed)
    simulation = _ciw_simulation(model)
    simulation.simulate_until_max_customers(customers, method="Arrive")
    visits = defaultdict(list)
    for one in simulation.nodes[-1].all_individuals:
        first, last = one.data_records[0], one.data_records[-1]
        if last.record_type != "rejection" and _WARM_UP < one.id_number / customers < 1 - _WARM_UP:
            sojourn = last.exit_date - first.arrival_date
            visits[first.customer_class].append((first.waiting_time, sojourn, last.record_type == "renege"))
    return {
        f"{name} {quantity}": float(mean)
        for name, own in visits.items()
        for quantity, mean in zip(("wait", "sojourn", "abandon"), np.mean(own, axis=0), strict=True)
    }


def ciw_runs(model: Table, customers: int, runs: int) -> Callable[[], list[dict[str, float]]]:
    return lambda: [_ciw_means(model, customers, seed) for seed in range(runs)]


def _shop(servers: int) -> type:
    class Shop(cimba.Model):
        gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
        service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
        line: cimba.Store[float]
        sojourns: cimba.Dataset
        sojourn: cimba.Output[float]

        @cimba.process
        def source(self) -> None:
            while True:
                cimba.hold(self.gap.next())
                self.line.put(cimba.now())

        @cimba.process(copies=servers)
        def clerk(self) -> None:
            while True:
                arrived = self.line.get()
                cimba.hold(self.service.next())
                self.sojourns.record(cimba.now() - arrived)

        @cimba.on_end
        def close(self) -> None:
            self.sojourn = self.sojourns.sample_mean()

    return Shop


def cimba_sojourn(model: Table, customers: int) -> Callable[[], float]:
    """Gamma arrivals and lognormal service."""
    shop, arrival = _shop(model["servers"])(), model["arrival"]
    shop.gap = cimba.inputs.dist.gamma(shape=1 / arrival["scv"], scale=arrival["mean"] * arrival["scv"])
    mu, sigma = _log_parameters(model["service"])
    shop.service = cimba.inputs.dist.lognormal(mean=mu, sigma=sigma)

    def mean(duration: float) -> float:
        experiment = cimba.Experiment(shop, replications=1, window=cimba.Window(duration=duration), seed=1)
        return float(np.mean(experiment.run(workers=1)[shop].sojourn.values))

    mean(100)  # compile
    return lambda: mean(customers * arrival["mean"])
