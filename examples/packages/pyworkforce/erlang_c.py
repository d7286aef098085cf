"""pyworkforce's Erlang C, as a qbdlab solver."""

from pyworkforce.queuing import ErlangC

from qbdlab.compare import declare


@declare("M/M/c", measures="waiting_time")
def erlang_c(problem, measure):
    def answered_within(time):
        centre = ErlangC(
            transactions=problem.arrival_rate, aht=problem.service.mean, asa=time or 1, interval=1
        )
        return (
            centre.service_level(problem.servers) if time else 1 - centre.waiting_probability(problem.servers)
        )

    return [answered_within(time) for time in measure.x]
