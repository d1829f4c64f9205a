"""The certificates: the paper's loops, growth with size, and the two solvers side by side."""

import importlib.util
from functools import partial

import control as ct
import numpy as np

import control_kreiss as ck
from benchmarks import families
from benchmarks.measure import seconds
from control_kreiss import models

SOLVERS = ("cvxopt", "qics")


def lossless_chain(n):
    """A chain whose first four states exchange energy. The other states leave an SDP to be solved."""
    A = families.grcar_matrix(n) - np.eye(n)
    return ck.LureSystem(A, np.eye(n, 4), np.ones(n), np.ones(n), lambda x: x[0] * x[3::-1] * [1, 1, -1, -1])


FIRST_ORDER = ct.tf([0.03538, -0.5306], [1, 0.667])
PROBLEMS = {
    "qc/lorenz": partial(ck.certify_qc, models.lorenz(), -ct.tf([306.5, 2809], [1, 0.1044])),
    "qc/30": partial(ck.certify_qc, lossless_chain(30), 0),
    "synthesis/dynamic": partial(ck.qc_synthesis, models.lorenz()),
    "synthesis/static": partial(ck.qc_synthesis, models.lorenz(), structure="static"),
    "sos/3": partial(ck.certify_sos, models.brunton_noack(), ct.tf([0.001071, -2.247], [1, 1.483])),
    "sos/5": partial(ck.certify_sos, models.brunton_noack(4), FIRST_ORDER),
    "sos/6": partial(ck.certify_sos, models.brunton_noack(4), FIRST_ORDER * ct.tf(1, [0.01, 1])),
    **{f"kreiss/{n}": partial(ck.certify_kreiss, families.grcar_matrix(n)) for n in (5, 10, 15, 20)},
}


def proved(problem, solver):
    """The certificate. A benchmark that proves nothing has failed, however fast it was."""
    result = PROBLEMS[problem](solver=solver)
    certificate = getattr(result, "certificate", result)
    if certificate is None or not certificate.certified:
        raise RuntimeError(result.message)
    return certificate


def warm_up(solver):
    """Load the solver, and let QICS compile itself."""
    if importlib.util.find_spec(solver) is None:
        raise NotImplementedError(f"{solver} is not installed")
    proved("kreiss/5", solver)


class Search:
    params = (list(PROBLEMS), SOLVERS)
    param_names = ("problem", "solver")
    number, rounds, repeat, warmup_time, timeout = 1, 1, (1, 3, 1.0), 0, 300

    def setup(self, problem, solver):
        warm_up(solver)

    def time_certify(self, problem, solver):
        proved(problem, solver)


class Ratios:
    params = (tuple(PROBLEMS),)
    param_names = ("problem",)
    unit, timeout = "ratio", 300

    def setup(self, problem):
        for solver in SOLVERS:
            warm_up(solver)

    def track_cvxopt_over_qics(self, problem):
        cvxopt, qics = (seconds(partial(proved, problem, solver)) for solver in SOLVERS)
        return cvxopt / qics

    def track_search_over_verify(self, problem):
        return seconds(partial(proved, problem, "cvxopt")) / seconds(proved(problem, "cvxopt").verify)


class KreissGap:
    """How far the SDP bound lies above the fast method's value."""

    params = (5, 10, 15)
    param_names = ("states",)
    unit, timeout = "relative", 300

    def track_grcar(self, n):
        A = families.grcar_matrix(n)
        return ck.certify_kreiss(A).upper / ck.kreiss_norm(A) - 1
