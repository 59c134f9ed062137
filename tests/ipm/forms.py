"""Small problems of every kind in the method's own form, and dense copies of their parts."""

from dataclasses import replace

import numpy as np

import matfree_ipm as mf
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.ipm.start import cold_start
from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.system import Tolerance
from matfree_ipm.terms.barriers.orthant import Orthant
from tests import planted

M, N = 6, 15
KINDS = "standard LP", "general LP", "QP", "lasso", "cones", "logarithms"
EXACT = Tolerance(1e-11, 1e-11)


def keywords_of(kind, seed=0):
    """Each has a strictly feasible point and an optimum."""
    rng = np.random.default_rng(seed)
    A, root = rng.standard_normal((2, M, N))
    x, c = rng.uniform(0.5, 2, (2, N))
    standard = {"c": c + A.T @ rng.standard_normal(M), "A": A, "b": A @ x, "lower": 0}
    width = np.array([0, 0, 1, 2, np.inf, np.inf])
    general = {
        "c": rng.standard_normal(N),
        "A": A,
        "row_lower": A @ x - width,
        "row_upper": A @ x + np.minimum(width, 1),
        "lower": x - rng.uniform(0.5, 3, N),
        "upper": x + rng.uniform(0.5, 3, N),
    }
    cones = [mf.terms.L21(1.0, groups=np.arange(N) // 3), mf.terms.EuclideanBall(0.5, A, A @ x)]
    return {
        "standard LP": standard,
        "general LP": general,
        "QP": general | {"Q": root.T @ root},
        "lasso": {"C": A, "d": A @ x, "l1": 0.3 * c},
        "cones": {"terms": cones},
        "logarithms": standard | {"separable": mf.NegativeLog(x)},
    }[kind]


def form_and_system(keywords, linear_solver="direct"):
    model = planted.model_of(**keywords)
    terms = tuple(replace(it, scales=np.full(it.target.size, 0.5)) for it in model.terms)
    form = Form(replace(model, terms=terms), 1.0 if "C" in keywords else 0.0, planted.budget())
    return form, form.make_system(Settings(linear_solver=linear_solver))


def started(kind, seed=0, linear_solver="direct"):
    form, newton = form_and_system(keywords_of(kind, seed), linear_solver)
    return cold_start(form, newton), newton


def newton_direction(iterate, newton, target, rho=1e-8, delta=1e-8):
    """The equations at the iterate, and their direction towards products equal to `target`."""
    equations = Linearization(iterate, iterate.residuals(), newton, rho, delta)
    return equations, equations.direction(equations.centrings(target), EXACT, None)


def dense(operator):
    return np.column_stack([operator.matvec(it) for it in np.eye(operator.shape[1])])


def depth(barrier, pairs):
    """The least eigenvalue of these primal or dual variables: positive inside their cone."""
    if isinstance(barrier, Orthant):
        return pairs.min(initial=np.inf)
    cones = barrier._cones
    heads, tails = cones.split(pairs)
    return (heads - np.sqrt(np.bincount(cones.groups.labels, tails**2))).min()


def is_interior(iterate):
    return all(min(depth(it, it.t), depth(it, it.z)) > 0 for it in iterate.barriers)
