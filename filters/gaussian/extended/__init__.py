"""The extended Kalman filter and its bank, for `equations` and for named sensors that matrices cannot describe.

`linearise` makes each step's matrices from the tapes, and `driver` hands them to the steps of the linear filters.
`reacquire` finds a state that was lost, `surprise` learns how soon to believe it, and `noise` learns the variances
that are not given.
"""
