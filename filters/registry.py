"""Every filter that a configuration can name."""

from filters.adaptive.options import AdaptiveOptions
from filters.gaussian.options import BankOptions, KalmanOptions
from filters.guaranteed.options import GuaranteedOptions
from filters.window.options import WindowOptions

FilterOptions = KalmanOptions | BankOptions | GuaranteedOptions | AdaptiveOptions | WindowOptions
