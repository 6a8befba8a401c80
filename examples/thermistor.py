"""A temperature from the raw counts of a thermistor in a voltage divider. No noise is given: it is learned.

    python examples/thermistor.py [OUT.png]

The readings are simulated: a 10 kΩ thermistor with B = 3950 K below a 10 kΩ resistor, on a 12-bit converter. A loose
wire now and then reads the top of the scale, which `range` rules out.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from corridor import create_filter

CONFIG = {
    "model": {"type": "velocity", "names": ["celsius"]},
    "sensors": {
        "adc": {
            "measures": "4095 / (1 + exp(3950*(1/298.15 - 1/(celsius + 273.15))))",
            "range": [1, 4094],
            "resolution": 1,
        }
    },
    "prior": {"mean": [25, 0], "std": [30, 1]},
}

rng, t = np.random.default_rng(0), np.arange(900.0)
truth = 20 + 70 / (1 + np.exp((250 - t) / 40)) * np.exp(-((t / 800) ** 4))
counts = np.round(4095 / (1 + np.exp(3950 * (1 / 298.15 - 1 / (truth + 273.15)))) + rng.normal(0, 8, len(t)))
counts[rng.random(len(t)) < 0.02] = 4095

result = create_filter(CONFIG).update_many(counts, t)
estimate, lower, upper = result.estimate[:, 0], result.lower[:, 0], result.upper[:, 0]
good = (counts < 4095) & (t > 20)
converted = 1 / (1 / 298.15 - np.log(4095 / counts[good] - 1) / 3950) - 273.15
held = ((lower <= truth) & (truth <= upper))[good].mean()
print(f"converted one by one: RMS error {np.sqrt(np.mean((converted - truth[good]) ** 2)):.2f} °C")
print(f"filtered: RMS error {np.sqrt(np.mean((estimate - truth)[good] ** 2)):.2f} °C, {held:.1%} held")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
top.plot(t, estimate)
top.set(ylabel="estimate, °C")
bottom.plot(t[good], converted - truth[good], ".", color="grey", markersize=3, label="converted one by one")
bottom.fill_between(t[good], (lower - truth)[good], (upper - truth)[good], alpha=0.25, label="99 % bounds")
bottom.plot(t[good], (estimate - truth)[good], label="filtered")
bottom.set(xlabel="time, s", ylabel="error, °C")
bottom.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "thermistor.png")
