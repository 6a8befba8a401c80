"""The guaranteed smoother: later samples narrow the filter's bounds.

    method      which rows may narrow each other, and the pieces of a recording
    stretch     those rows as the steps of one block, and the exact way back for one state
    window      the linear programme over such steps, for more states
    contraction the way back for a nonlinear problem, box by box

docs/explanation/smoothing.md gives the argument.
"""
