"""Kalman's filter, the fault-tolerant bank, and their smoothers. `options` chooses among them.

The files here are the filters for given noise and linear models, whose recursion is `driver`. Their steps also serve
`switching`, which learns the noise, `extended`, which takes equations, and `smoother`.

Throughout, a *belief* is a mean x with its covariance P, a channel reads y = c·x + v, its *noise* is R = var(v), the
*spread* is cᵀP c, and the innovation e = y − c·x has the variance S = spread + noise.
"""
