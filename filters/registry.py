"""Every filter that a configuration can name."""

from filters.gaussian.options import BankOptions, KalmanOptions
from filters.guaranteed.options import GuaranteedOptions

FilterOptions = KalmanOptions | BankOptions | GuaranteedOptions
