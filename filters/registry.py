"""Every filter that a configuration can name."""

from filters.adaptive.least_squares.options import WindowOptions
from filters.adaptive.options import AdaptiveOptions
from filters.gaussian.options import BankOptions, KalmanOptions
from filters.guaranteed.options import GuaranteedOptions

FilterOptions = KalmanOptions | BankOptions | GuaranteedOptions | AdaptiveOptions | WindowOptions
