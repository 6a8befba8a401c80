"""Narrower bounds inside the guaranteed ones, for errors that are far smaller than their stated limits.

    method                  cuts the guaranteed bounds with those of one of the following
    confidence_sequence     `confidence`, for a constant
    kalman_cut              `confidence`, for any other model; `doubt` widens it for errors that are not Gaussian
    halving, residual       the published methods

`least_squares` is another filter, `adaptive-window`, which has no set.
"""
