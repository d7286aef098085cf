"""Octave's queueing package, as qbdlab solvers. OCTAVE_PATH must lead to its functions."""

from subprocess import DEVNULL, PIPE, Popen

from qbdlab.compare import declare

# One process serves all models. qbdlab ends it with the solver's own.
octave = Popen(["octave-cli", "--quiet", "--norc"], stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True)


def call(function, outputs, *arguments):
    """The outputs of an Octave function, by their names."""
    numbers = ", ".join(f"{argument:.17g}" for argument in arguments)
    work = f'[{outputs}] = {function}({numbers}); printf("%.17g ", [{outputs}]);'
    on_error = 'printf("error: %s", strrep(lasterr(), "\\n", " "));'
    print(f'try; {work} catch; {on_error} end; printf("\\n"); fflush(stdout);', file=octave.stdin, flush=True)
    reply = octave.stdout.readline()
    if reply.startswith("error"):
        raise RuntimeError(reply)
    return dict(zip(outputs.split(), map(float, reply.split()), strict=True))


def answer(results, measure):
    if measure.kind == "level_distribution":
        return [results["p0"] if level == 0 else None for level in measure.levels]
    return results["Q" if measure.kind == "mean_level" else "pK"]


@declare("M/G/1", measures="mean_level level_distribution")
def qsmg1(problem, measure):
    return answer(call("qsmg1", "U R Q X p0", problem.arrival_rate, *problem.service.moments(2)), measure)


@declare("M/M/c", measures="mean_level level_distribution")
def qsmmm(problem, measure):
    rates = problem.arrival_rate, problem.service.rate
    return answer(call("qsmmm", "U R Q X p0", *rates, problem.servers), measure)


@declare("M/M/1/K", measures="mean_level loss_probability")
def qsmm1k(problem, measure):
    rates = problem.arrival_rate, problem.service.rate
    return answer(call("qsmm1k", "U R Q X p0 pK", *rates, problem.capacity), measure)


@declare("M/M/c/K", measures="mean_level loss_probability")
def qsmmmk(problem, measure):
    rates = problem.arrival_rate, problem.service.rate
    return answer(call("qsmmmk", "U R Q X p0 pK", *rates, problem.servers, problem.capacity), measure)
