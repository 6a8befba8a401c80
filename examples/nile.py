"""Streams a century of the Nile's flow through a running server: python examples/nile.py [URL]

The yearly flow at Aswan (Cobb 1978) is in the public domain; nile.csv is from the statsmodels package. The variances
are Durbin and Koopman's.
"""

import csv
import sys
from pathlib import Path

from corridor import Client

CONFIG = {
    "model": {"type": "level"},
    "sensor": {"cov": 15099},
    "disturbance": {"cov": 1469.1},
    "prior": {"mean": 0, "cov": 1e6},
    "filter": {"type": "kalman"},
}

with Path(__file__).with_name("nile.csv").open() as file:
    samples = [{"t": int(row["year"]), "y": float(row["volume"])} for row in csv.DictReader(file)]

with Client(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000") as client:
    print("year   flow  estimate      99 % bounds  anomaly")
    for sample, reply in zip(samples, client.create(CONFIG).stream(samples), strict=True):
        bounds = f"{reply.lower[0]:6.0f} to {reply.upper[0]:5.0f}"
        print(f"{sample['t']}  {sample['y']:5.0f}  {reply.estimate[0]:8.2f}  {bounds}  {reply.anomaly:7.3f}")
