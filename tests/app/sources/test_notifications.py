"""When a notification rises and falls, on the replies of real filters."""

import itertools

import numpy as np
import pytest

from app.sources.notifications import Notification, Reading
from filters import create_filter
from filters.fields import ALARM_STATUSES

KALMAN = {"filter": {"type": "kalman"}, "sensor": {"std": 1}, "disturbance": {"std": 1}}
GUARANTEED = {"filter": {"type": "guaranteed"}, "sensor": {"bound": 2}, "disturbance": {"bound": 1}}
UNDERSTATED = KALMAN | {"sensor": {"std": 0.05}}
EXACT = KALMAN | {"sensor": {"std": 0}}


def ranks(config, ys, dt=1.0, rule=None):
    """Of the replies, and of the notification."""
    rule = rule or {"above": 0}
    notification, replied, said = Notification(rule), [], []
    for it in create_filter(config | {"dt": dt, "alarms": {"a": rule}}).update_many(ys):
        notification.take(Reading(it.alarms["a"], it.step, it.t, it.estimate[0], it.upper[0] - it.lower[0]))
        replied.append(ALARM_STATUSES.index(it.alarms["a"]["status"]))
        said.append(notification.said.rank)
    assert (np.array(said) >= replied).all()
    return replied, said


def changes(values):
    return sum(a != b for a, b in itertools.pairwise(values))


@pytest.mark.parametrize("dt", [0.1, 300])
@pytest.mark.parametrize("config", [KALMAN, GUARANTEED, UNDERSTATED, EXACT])
def test_noise_at_any_distance_from_the_limit_does_not_flap(config, dt):
    most = 0
    for offset in np.arange(-4, 4.1, 0.8):
        replied, said = ranks(config, offset + np.random.default_rng(0).uniform(-1.7, 1.7, 1000), dt)
        most = max(most, changes(replied))
        assert changes(said) <= 12
    assert most > 100


@pytest.mark.parametrize(("rule", "sign"), [({"above": 0}, 1), ({"below": 0}, -1)])
def test_it_falls_as_soon_as_the_value_is_well_away(rule, sign):
    replied, said = ranks(KALMAN, sign * np.repeat([-100, 100, -100], 5), dt=100, rule=rule)
    assert said == replied == [0] * 5 + [2] * 5 + [0] * 5


@pytest.mark.parametrize(("dt", "wait"), [(0.5, 120), (10, 20), (43200, 2)])
def test_near_the_limit_it_falls_after_twenty_replies_and_a_minute_or_after_a_day(dt, wait):
    replied, said = ranks(KALMAN | {"disturbance": {"std": 100}}, [0] + [-4] * 200, dt)
    assert replied.index(0) == 1 and said.index(0) == wait


def test_one_that_was_raised_for_want_of_bounds_falls_at_once():
    notification = Notification({"above": 0})
    notification.take(Reading({"status": "possible", "earliest": 0.0, "latest": None}, 0))
    notification.take(Reading({"status": "clear", "earliest": None, "latest": None}, 1, 0.0, -1.0, 1.0))
    assert notification.said.rank == 0
