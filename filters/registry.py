"""Every filter that a configuration can name."""

from filters.gaussian.options import BankOptions, KalmanOptions

FilterOptions = KalmanOptions | BankOptions
