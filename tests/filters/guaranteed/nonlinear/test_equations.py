import numpy as np
import pytest
from scipy.optimize import linprog

from filters import ConfigError, create_filter
from filters.guaranteed.nonlinear import support
from filters.numerics.jit import bare_kernel
from tests.filters.guaranteed.nonlinear.random_runs import misses, nonlinear_run

GUARANTEED = {"filter": {"type": "guaranteed"}}
SQUARE = {"model": {"type": "constant", "names": ["x"]}, "sensors": {"s": {"measures": "x*x", "bound": 0.1}}}
COASTING = {"model": {"type": "velocity", "names": ["x", "v"]}, "disturbance": {"bound": 0.5}, **GUARANTEED}


def equations(moves, measures, **keys):
    model = {"type": "equations", "inputs": ["u"], "next": moves}
    return {"model": model, "sensors": {"s": {"measures": measures, "bound": 0.01}}, **GUARANTEED, **keys}


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_random_runs_never_miss_or_conflict(first):
    widths = []
    for seed in range(first, first + 20):
        run = nonlinear_run(seed, 50)
        result = create_filter(run.config).update_many(**run.columns)
        assert (misses(run, result), result.conflicts[-1]) == (0, 0), f"seed {seed}"
        widths.append((result.upper - result.lower)[-1, 0])
    assert np.isfinite(widths).all() and np.median(widths) < 2


def test_the_check_for_misses_sees_one_float():
    run = nonlinear_run(0, 10)
    result = create_filter(run.config).update_many(**run.columns)
    result.upper[3, 0] = np.nextafter(float(run.states[3][0]), -np.inf)
    assert misses(run, result) == 1


@bare_kernel
def reach(polytope, normal, solver):
    support.tabulate(polytope, solver)
    return support.support(normal, solver)


@pytest.mark.parametrize("n", [1, 2, 4, 9])
def test_the_reach_of_a_polytope_is_that_of_a_linear_programme(n):
    rng, empty = np.random.default_rng(n), []
    for _ in range(30):
        rows = np.column_stack([rng.normal(size=(3 * n, n)), rng.normal(0.6, 0.7, 3 * n)])
        polytope, normal = np.vstack([[*[-1] * n, 2 + 3 * n], [2] * (n + 1), rows]), rng.normal(size=n)
        exact = linprog(-normal, rows[:, :n], rows[:, n], bounds=(-1, 2))
        expected = -exact.fun if exact.success else -np.inf
        assert reach(polytope, normal, support.new_solver(n, 3 * n)) == pytest.approx(expected, abs=1e-7)
        empty.append(not exact.success)
    assert any(empty) and not all(empty)


@pytest.mark.parametrize("sheet", [{}, {"bias": 0.3}, {"resolution": 0.1}])
@pytest.mark.parametrize("time_error", [None, 0.02])
def test_a_linear_sensor_in_disguise_is_nearly_as_tight_as_the_exact_polygon(sheet, time_error):
    rng, config = np.random.default_rng(0), COASTING | {"time_error": time_error, "prior": {"lower": -9, "upper": 9}}
    t = np.cumsum(rng.choice([0.05, 0.3, 1], 80))
    ys = np.sin(t / 2) + rng.uniform(-0.1, 0.1, 80)
    exact, own = (
        create_filter(config | {"sensors": {"s": {"measures": text, "bound": 0.1, **sheet}}}).update_many(ys, t)
        for text in ("x", "max(x, -1000)")
    )
    ratios = (own.upper - own.lower)[10:].mean(axis=0) / (exact.upper - exact.lower)[10:].mean(axis=0)
    assert (ratios > (0.9 if time_error else 0.999)).all() and (ratios < 1.15).all()


def test_a_continuous_step_is_exact():
    config = COASTING | {"sensors": {"s": {"measures": "exp(x)", "bound": 1}}, "prior": {"lower": 1, "upper": 1}}
    ahead = create_filter(config).forecast(10)
    assert [*ahead.lower, *ahead.upper] == pytest.approx([11 - 25, 1 - 5, 11 + 25, 1 + 5])


def test_a_thermistor_needs_no_prior_and_gets_the_exact_interval():
    sensors = {"s": {"measures": "10000*exp(3950*(1/kelvin - 1/298.15))", "bound": 20}}
    f = create_filter({"model": {"type": "constant", "names": ["kelvin"]}, "sensors": sensors, **GUARANTEED})
    reply, exact = f.update(5000), 1 / (np.log([0.502, 0.498]) / 3950 + 1 / 298.15)
    assert [*reply.lower, *reply.upper] == pytest.approx(exact, abs=1e-4)


def test_two_solutions_are_kept_apart():
    config = SQUARE | {"sensors": SQUARE["sensors"] | {"x": {"measures": "x", "bound": 1}}, **GUARANTEED}
    f = create_filter(config)
    f.update_many([4, 4], sensor="s")
    assert f.update(-1.5, sensor="x").upper[0] == pytest.approx(-(3.9**0.5), abs=1e-3)


@pytest.mark.parametrize("form", ["hypot(x, y, 2)", "sqrt(x**2 + y*y + 4)"])
def test_the_root_of_a_sum_of_squares_is_a_hypotenuse(form):
    config = equations({"x": "x", "y": "y"}, [form, "x - y"], prior={"lower": 1, "upper": 5})
    reply = create_filter(config).update([22**0.5, 0])
    assert reply.upper[0] == pytest.approx(3.0128, abs=5e-4)


def test_a_prior_that_reaches_outside_of_a_domain_does_no_harm():
    config = equations({"h": "h + dt*(u - sqrt(h))"}, "log(h)", prior={"lower": -1, "upper": 1}, dt=0.1)
    levels = [0.5]
    for _ in range(29):
        levels.append(levels[-1] + 0.1 * (0.2 - levels[-1] ** 0.5))
    ys = np.where(np.arange(30) < 5, np.nan, np.log(levels))
    result = create_filter(config).update_many(ys, u=0.2)
    assert (result.lower[:, 0] < levels).all() and (levels < result.upper[:, 0]).all() and not result.conflicts.any()
    assert result.upper[-1] - result.lower[-1] < 0.002


@pytest.mark.parametrize(("moves", "measures"), [("x + log(u)", "x**3"), ("x + u - 1", "asin(x)")])
def test_leaving_a_domain_altogether_is_a_conflict_and_gives_no_nan(moves, measures):
    f = create_filter(equations({"x": moves}, measures, prior={"lower": 0, "upper": 0.1}))
    result = f.update_many([0, 0, 0, 0], u=[1, 1, -1, 1])
    assert list(result.bounds) == ["guaranteed"] * 2 + ["heuristic"] * 2 and result.conflicts[-1] == 1
    assert np.isfinite([result.estimate, result.lower, result.upper]).all()


def test_a_forecast_that_leaves_a_domain_is_not_guaranteed():
    f = create_filter(equations({"h": "h - dt*sqrt(h)"}, "h", dt=0.1))
    f.update(1.0)
    assert [f.forecast(1).bounds, f.forecast(5).bounds] == ["guaranteed", "heuristic"]


def test_a_constant_disturbance_is_estimated():
    config = equations({"x": "x + dt*w*x"}, "x", disturbance={"bound": 0.5, "constant": True})
    config["model"]["disturbances"] = ["w"]
    result = create_filter(config).update_many(1.1 ** np.arange(30))
    assert 0.0995 < result.lower[-1, 1] < 0.1 < result.upper[-1, 1] < 0.1005


WALK = {"model": {"type": "equations", "next": {"x": "x + w"}, "disturbances": ["w"]}}
HEADING = {"type": "level", "period": 360, "names": ["a"]}


@pytest.mark.parametrize(
    ("config", "field", "words"),
    [
        (equations({"x": "x", "y": "y"}, "sin(x) + y"), "prior", "'x', which .* prior.lower"),
        (equations({"x": "x", "y": "y"}, "x*y", prior={"lower": [0, None], "upper": [1, None]}), "prior", "for 'y',"),
        (equations({"x": "x + dt"}, "x", time_error=0.1), "time_error", "leave it out"),
        (SQUARE | {"sensors": {"s": {"measures": "x*x"}}, **GUARANTEED}, "sensors.s.bound", "is missing"),
        (WALK | {"sensors": {"s": {"measures": "x", "bound": 1}}, **GUARANTEED}, "disturbance.bound", "0 for none"),
        (equations({f"x{i}": "0" for i in range(33)}, "x1"), "model", "up to 32"),
        (
            equations({f"x{i}": "0" for i in range(20)}, "x1", filter={"type": "guaranteed", "max_sets": 200}),
            "filter.max_sets",
            "at most 104",
        ),
        (COASTING | {"model": HEADING, "sensors": {"s": {"measures": "a/2", "bound": 1}}}, "sensors.s.period", "turn"),
        (SQUARE | {"filter": {"type": "adaptive-guaranteed", "method": "residual"}}, "filter", "default method"),
    ],
)
def test_what_has_no_guarantee_is_refused_with_its_cure(config, field, words):
    with pytest.raises(ConfigError, match=words) as refusal:
        create_filter(config)
    assert str(refusal.value).startswith(f"{field}: ")
