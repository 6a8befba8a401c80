"""Systems with bounded errors, and runs of them, for the benchmarks and tests of the guaranteed filter."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.linalg import expm


@dataclass(frozen=True)
class System:
    """x' = A x + G w and y = C x + v, with the half-widths of w, v and the first state. With `dt`, x' is dx/dt."""

    A: np.ndarray
    G: np.ndarray
    C: np.ndarray
    w: float | np.ndarray
    v: float | np.ndarray
    x0: float | np.ndarray | None = 1.0
    dt: float | None = None

    def config(self, **options):
        model = {"type": "continuous" if self.dt else "linear", "A": self.A, "G": self.G, "C": self.C}
        return {
            "model": model,
            "sensor": {"bound": self.v},
            "disturbance": {"bound": self.w},
            "prior": {} if self.x0 is None else {"lower": -self.x0, "upper": self.x0},
            "dt": self.dt or 1.0,
            "filter": {"type": "guaranteed", **options},
        }

    def sampled(self, pieces=1):
        """The discrete system whose disturbance is held over each of so many pieces of an interval."""
        if not self.dt:
            return self
        n, q = self.G.shape
        flow = expm(np.block([[self.A, self.G], [np.zeros((q, n + q))]]) * self.dt / pieces)
        step, held = flow[:n, :n], flow[:n, n:]
        G = np.hstack([np.linalg.matrix_power(step, k) @ held for k in range(pieces)])
        w = np.tile(np.broadcast_to(self.w, q), pieces)
        return replace(self, A=np.linalg.matrix_power(step, pieces), G=G, w=w, dt=None)

    def simulate(self, steps, rng):
        """States and measurements from x = 0, with uniform noise."""
        system = self.sampled()
        states = np.zeros((steps, len(self.A)))
        pushes = (rng.uniform(-1, 1, (steps, self.G.shape[1])) * self.w) @ system.G.T
        for k in range(1, steps):
            states[k] = system.A @ states[k - 1] + pushes[k]
        return states, states @ self.C.T + rng.uniform(-1, 1, (steps, len(self.C))) * self.v


def reference_systems():
    entries = json.loads(Path(__file__).with_name("reference_systems.json").read_text())["systems"]
    return {name: System(**{key: np.array(value, float) for key, value in e.items()}) for name, e in entries.items()}


def chain(n, w, v=0.5, dt=0.1):
    """n integrators in a row, with the first state measured, in continuous time."""
    return System(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n)[:1], w, v, dt=dt)


def masses(count, w, v=0.2, dt=0.1, damping=0.1):
    """Masses between springs, each pushed and with its position measured, in continuous time."""
    stiffness = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    A = np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -damping * np.eye(count)]])
    return System(A, np.eye(2 * count)[:, count:], np.eye(2 * count)[:count], w, v, dt=dt)


def rotation(angle, w, v=0.3):
    A = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return System(A, np.eye(2), np.eye(2)[:1], w, v)


def dense(n, m, q, w, seed, radius=0.99):
    """A random system with this spectral radius, whose modes all last for a while."""
    rng = np.random.default_rng(seed)
    turn = rng.normal(size=(n, n)) / math.sqrt(n)
    A = expm(0.25 * (turn - turn.T) + 0.05 * rng.normal(size=(n, n)) / math.sqrt(n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    return System(A, rng.normal(size=(n, q)), rng.normal(size=(m, n)), w, 0.3)


def random_system(seed):
    """One of a family with 3 to 6 states, 1 to 3 channels, and a disturbance of any rank from none to strong."""
    rng, n = np.random.default_rng([7, seed]), 3 + seed % 4
    m, q = int(rng.choice([1, 1, 2, 3])), int(rng.choice([1, 1, 2, n]))
    w, radius = float(rng.choice([0, 0.001, 0.01, 0.05, 0.05, 0.3, 1])), float(rng.choice([0.8, 0.95, 0.99, 1, 1]))
    kind = rng.choice(["slow", "slow", "gaussian", "orthogonal", "continuous", "chain"])
    system, A = dense(n, m, q, w, seed, radius), rng.normal(size=(n, n))
    if kind == "gaussian":
        return replace(system, A=A * radius / np.abs(np.linalg.eigvals(A)).max())
    if kind == "orthogonal":
        return replace(system, A=np.linalg.qr(A)[0] * radius)
    if kind == "continuous":
        A = (2.5 * (A - A.T) + 0.5 * rng.normal(size=(n, n))) / math.sqrt(n)
        A += (10 * math.log(radius) - np.linalg.eigvals(A).real.max()) * np.eye(n)
        return replace(system, A=A, w=10 * w, dt=0.1)
    if kind == "chain":
        return chain(min(n, 4), 10 * w).sampled() if seed % 3 else chain(min(n, 4), 10 * w)
    return system
