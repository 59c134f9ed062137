"""Sell a lake's water over a year of hours: a QP whose rows are a recursive filter."""

import numpy as np
from _frame import options, panels, report
from scipy.signal import lfilter
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
n = 1000 if arguments.small else 8760

hours, capacity, leak = np.arange(n), 30, [1, -0.9995]
inflow = 0.5 + 0.2 * np.sin(hours / 1400) + rng.exponential(0.1, n)
price = 1 + 0.3 * np.sin(2 * np.pi * hours / 24) + 0.4 * np.sin(2 * np.pi * hours / 336)

# The level that a flow builds up. As a matrix, this would be half full.
store = LinearOperator(
    (n, n),
    matvec=lambda flow: lfilter([1], leak, flow),
    rmatvec=lambda y: lfilter([1], leak, y[::-1])[::-1],
    dtype=float,
)
unreleased = store @ inflow
problem = mf.Problem(
    c=-price,
    Q=eye_array(n) / 10,  # the price falls with the release
    A=store,
    row_lower=unreleased - capacity,
    row_upper=unreleased,
    lower=0,
    upper=1.5,
)
result = mf.solve(problem)
level = store @ (inflow - result.x)

shown = slice(0, 720)
top, bottom = panels(2, 1)
top.plot(result.x[shown], linewidth=1, label="release")
top.plot(price[shown], color="0.3", linewidth=1, label="price")
top.figure.legend(loc="outside right upper")
bottom.plot(level[shown])
bottom.set(title="Level of the lake", xlabel=f"first {shown.stop} of {n:,} hours")
report(result, top.figure, arguments.output)
