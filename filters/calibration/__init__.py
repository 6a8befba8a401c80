"""From a recording with true values to a configuration: `sensor` and `motion` measure, and `fit` puts it together."""
