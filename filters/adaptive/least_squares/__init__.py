"""The `adaptive-window` filter: weighted least squares over several sliding or exponential windows at once.

`givens` is the QR update, `windows` keeps a fit for each length, `blend` weighs them by their predictions, `summary`
pools them, `noise` judges a sample, `bias` bounds an offset's effect, and `kernel` runs these in turn.
"""
