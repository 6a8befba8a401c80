"""Random nonlinear runs that keep to their stated bounds and to nothing else, with the truth in 80 digits.

As in `hostile_runs`, the noise mostly sits on its limits. The runs are equations made of every operation, robots with
ranges and bearings, and continuous models with such sensors.
"""

from decimal import Decimal

import mpmath
import numpy as np
from mpmath import mpf

from tests.filters.exact import exactly
from tests.filters.guaranteed.hostile_runs import Run

TERMS = [
    *("{a}", "{a}*{b}", "{a}/(1.5 + {b}**2)", "sin(2*{a})", "cos({a} - {b})", "tan(0.7*tanh({a}))", "atan(3*{a})"),
    *("sqrt(abs({a}))", "exp(-{a}*{a})", "log(1.1 + cos({a}))", "asin(sin({a}))", "acos(tanh({a}))", "{a}**3"),
    *("hypot({a}, {b} - 0.3)", "atan2({a}, {b})", "min({a}, 0.2, -{b})", "max({a}, {b})", "(2 + sin({a}))**{b}"),
    *("sqrt({a}**2 + {b}**2 + 0.1)", "(0.5 + abs({a}))**-2", "abs({a})**1.5"),
]
BEARINGS = [  # and their periods
    ("atan2(ly - y, lx - x) - th", "2*pi"),
    ("(th - atan2(ly - y, lx - x))*180/pi", 360),
    ("57.2958*(atan2(ly - y, lx - x) - th)", 360),
    ("atan2(sin(atan2(ly - y, lx - x) - th), cos(atan2(ly - y, lx - x) - th))", "2*pi"),
    ("atan2(sin(atan2(ly - y, lx - x) - th), cos(atan2(ly - y, lx - x) - th))", None),
    ("atan2(ly - y, lx - x)", None),
]
ROBOT = {
    "type": "equations",
    "inputs": ["v", "om"],
    "disturbances": ["w1", "w2"],
    "next": {"x": "x + dt*(v + w1)*cos(th)", "y": "y + dt*(v + w1)*sin(th)", "th": "th + dt*(om + w2)"},
    "period": {"th": "2*pi"},
}


def nonlinear_run(seed, steps=200):
    with mpmath.workdps(80):
        return _Maker(np.random.default_rng(seed), seed % 3).run(steps)


def misses(run, result):
    """How many true states lie outside of their bounds; a heading, after whatever whole turns."""
    periodic, count = [i == 2 and "period" in run.config["model"] for i in range(run.states.shape[1])], 0
    with mpmath.workdps(80):
        for lows, states, highs in zip(result.lower.tolist(), run.states, result.upper.tolist(), strict=True):
            for low, x, high, turns in zip(lows, states, highs, periodic, strict=True):
                x += mpmath.ceil((low - x) / (2 * mpmath.pi)) * 2 * mpmath.pi if turns and low > -np.inf else 0
                count += not low <= x <= high
    return count


def _typed(value, digits=3):
    return float(f"{value:.{digits}g}")


def _exact(value):
    return mpf(repr(float(value)))


class _Maker:
    def __init__(self, rng, kind):
        self.rng, self.offset = rng, 0.0
        self.model, self.sensors, self.names = (self._equations, self._robot, self._continuous)[kind]()
        self.noise = [self.size(-3, -0.5) * self.chance(0.85) for _ in self.model.get("disturbances", "xy")]
        for keys in self.sensors.values():
            keys["bound"] = self.size(-3, -0.5) * (57 if keys.get("period") == 360 else 1)
            if self.chance(0.15):
                keys["bias"] = keys["bound"]
            if self.chance(0.15):
                keys["resolution"] = keys["bound"]
        self.time_error = 0.01 if kind == 2 and self.chance(0.3) else 0.0
        # Under wrong times the disturbance stays as it is, so that the state is known on both sides of a sample.
        self.steady = [self.within(bound) for bound in self.noise] if self.time_error else None

    def chance(self, share):
        return bool(self.rng.random() < share)

    def size(self, least, most):
        return _typed(10 ** self.rng.uniform(least, most))

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def within(self, bound):
        return _exact(bound) * (self.pick([-1, 1]) if self.chance(0.8) else mpf(self.rng.uniform(-1, 1)))

    def term(self, names):
        return self.pick(TERMS).format(a=self.pick(names), b=self.pick(names))

    def _equations(self):
        names = ["a", "b", "c", "d"][: self.rng.integers(1, 5)]
        moves = {  # the hyperbolic tangent keeps the truth from running away
            name: f"{self.pick([0, 0.5, 0.9, 0.9, -0.7])}*{self.pick([name, name, *names])} + "
            f"{self.size(-1.5, 0)}*tanh({self.term([*names, 'w1'])}) + {self.pick(['w1', 'dt*w2', 'w2*cos(a)'])} + u"
            for name in names
        }
        sensors = {
            f"s{i}": {"measures": f"{self.pick([0, 1, 1])}*{name} + {self.term([*names, 'g'])}", "given": ["g"]}
            for i, name in enumerate(names[: self.rng.integers(1, 4)])
        }
        return {"type": "equations", "inputs": ["u"], "disturbances": ["w1", "w2"], "next": moves}, sensors, names

    def _landmarks(self, bearings):
        self.offset = 6.7e6 * self.chance(0.3)
        text, period = self.pick(bearings)
        sensors = {"bearing": {"measures": text, "period": period}, "range": {"measures": "hypot(x - lx, y - ly)"}}
        chosen = self.pick([["bearing"], ["range"], list(sensors), list(sensors)])
        return {name: sensors[name] | {"given": ["lx", "ly"]} for name in chosen}

    def _robot(self):
        heading = self.pick(["{}", "{}", "atan2(sin({0}), cos({0}))"]).format(ROBOT["next"]["th"])
        return ROBOT | {"next": ROBOT["next"] | {"th": heading}}, self._landmarks(BEARINGS), list(ROBOT["next"])

    def _continuous(self):
        sensors = self._landmarks([("atan2(ly - y, lx - x)", "2*pi"), BEARINGS[-1]])
        return {"type": "velocity", "channels": 2, "names": ["x", "y"]}, sensors, ["x", "y", "x_rate", "y_rate"]

    def _coast(self, x, dt):
        """A `velocity` model, whose disturbance changes on the way."""
        for share in ("0.25", "0.75"):
            h, w = dt * mpf(share), self.steady or [self.within(bound) for bound in self.noise]
            x = [x[i] + h * x[i + 2] + h * h * w[i] / 2 for i in range(2)] + [x[i + 2] + h * w[i] for i in range(2)]
        return x

    def _reading(self, keys, function, variables, bias):
        y = function(**variables) + bias + self.within(keys["bound"])
        if "resolution" in keys:
            y = mpmath.nint(y / _exact(keys["resolution"])) * _exact(keys["resolution"])
        if keys.get("period"):
            y += self.rng.integers(-1, 2) * (360 if keys["period"] == 360 else 2 * mpmath.pi)
        return float(y)

    def run(self, steps):
        rng, names, model = self.rng, self.names, self.model
        centre = [round(rng.normal(), 2) + self.offset * (name in "xy") for name in names]
        radius = self.pick([0, 0.01, 0.3, 0.3, 3, 1000])
        lower, upper = ([c + sign * radius for c in centre] for sign in (-1, 1))
        x = [_exact(self.pick(ends) if radius < 1 else c) for c, *ends in zip(centre, lower, upper, strict=True)]
        outliers = {"max": int(rng.integers(1, 3)), "window": int(rng.integers(6, 20))} if self.chance(0.25) else None
        moves = [exactly(text) for text in model.get("next", {}).values()]
        reads = {name: exactly(keys["measures"]) for name, keys in self.sensors.items()}
        biases = {name: self.within(keys.get("bias", 0)) for name, keys in self.sensors.items()}
        t, faults, states, columns = Decimal(self.pick([0, 0, 1_700_000_000])), [], [], []
        for k in range(steps):
            dt = Decimal(
                self.pick(["0", "0.1", "0.1", "0.1", "0.37", "20" if self.chance(0.1) else "0.05"]) if k else 0
            )
            u = {name: _typed(rng.normal(0.2, 0.5)) for name in model.get("inputs", ())}
            t, variables = t + dt, dict(zip(names, x, strict=True)) | {name: _exact(it) for name, it in u.items()}
            if dt and moves:
                w = {name: self.within(bound) for name, bound in zip(model["disturbances"], self.noise, strict=True)}
                x = [move(**variables, **w, dt=mpf(str(dt))) for move in moves]
            elif dt:
                x = self._coast(x, mpf(str(dt)))
            name = self.pick(list(self.sensors))
            keys, seen = self.sensors[name], x
            if self.time_error:
                seen = self._coast(x, self.within(self.time_error))
            given = {key: round(rng.normal(0, 4), 2) + self.offset for key in keys["given"]}
            variables = dict(zip(names, seen, strict=True)) | {key: _exact(it) for key, it in given.items()}
            y = self._reading(keys, reads[name], variables, biases[name]) if self.chance(0.9) else np.nan
            if outliers and sum(k - j < outliers["window"] for j in faults) < outliers["max"] and self.chance(0.3):
                y, faults = y + keys["bound"] * self.pick([-1.5, 3, 1e4]), [*faults, k]
            states.append(x)
            columns.append({"ys": y, "t": float(t), "sensor": name, "given": [*given.values()], "u": [*u.values()]})
        config = {
            "model": model,
            "sensors": self.sensors,
            "disturbance": {"bound": self.noise},
            "prior": {"lower": lower, "upper": upper},
            "filter": {"type": "guaranteed", "outliers": outliers, "max_sets": self.pick([1, 2, 8])},
        } | ({"time_error": self.time_error} if self.time_error else {})
        keys = [key for key in columns[0] if key != "u" or moves]
        return Run(config, np.array(states, object), {key: [row[key] for row in columns] for key in keys}, None)
