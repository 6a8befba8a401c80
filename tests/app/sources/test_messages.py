"""Payloads, topics and numbering, without a broker."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import MQTTMessage, topic_matches_sub

from app.settings import Settings
from app.sources import topics
from app.sources.numbering import Delivery
from app.sources.payloads import NoSample, Payloads
from app.sources.schema import Source
from app.wire.messages import Error, Sample
from filters.model.schema import is_id

TIMED = {"y": "v", "t": "at"}


def read(payload, **keys):
    data = payload if isinstance(payload, bytes) else payload.encode()
    return Payloads(Source(topic="a", **keys), Settings()).read(data)


@pytest.mark.parametrize(
    ("payload", "keys", "expected"),
    [
        (" 21.5\r\n\0", {}, Sample(21.5)),
        ('"21.5"', {}, Sample(21.5)),
        (
            '{"r": 2, "at": [3, 4]}',
            {"y": "r", "sensor": "radio", "given": "at"},
            Sample(2, sensor="radio", given=[3, 4]),
        ),
        ('{"Power": 48}', {"y": ["Power[0]", "Power[1]"]}, Sample([48, None])),
        ("21,5", {}, Sample(21.5)),
        ("[1, null, NaN]", {}, Sample([1, None, None])),
        ('{"y": "unknown", "t": 3, "seq": 4, "std": 2}', {}, Sample(None, 3, 4, std=2)),
        *((word, keys, Sample(None)) for word in ("unavailable", "nan", "None", "") for keys in ({}, {"y": "v"})),
        ("-127.00", {"missing": -127}, Sample(None)),
        ('{"v": "Fault"}', {"y": "v", "missing": ["fault"]}, Sample(None)),
        ('{"nan": nan, "v": -inf, "w": 2}', {"y": ["nan", "v", "w", "z"]}, Sample([None, None, 2, None])),
        ('{"SDS0X1": {"PM2": 1, "PM2.5": 7}}', {"y": "SDS0X1.PM2.5"}, Sample(7)),
        ('{"a": [{"b": [1, 2]}]}', {"y": ["$.a[0].b[1]", "a.0.b.0", "a[1].b"]}, Sample([2, 1, None])),
        ('[{"v": [1, 2]}]', {"y": "$[0].v"}, Sample([1, 2])),
        ('{"v": 1, "at": "2026-01-31T13:00:00+01:00"}', TIMED, Sample(1, 1769860800)),
        ('{"v": 1, "at": 1769860800500}', TIMED, Sample(1, 1769860800.5)),
        ('{"v": 1, "at": "1500"}', TIMED | {"t_unit": "us"}, Sample(1, 0.0015)),
        ('{"v": 1, "n": "12", "p": 2}', {"y": "v", "seq": "n", "x": ["p", "v"], "u": "q"}, Sample(1, seq=12, x=[2, 1])),
    ],
)
def test_payloads(payload, keys, expected):
    assert read(payload, **keys) == expected


@pytest.mark.parametrize(
    ("payload", "keys", "cause"),
    [
        ("ON", {}, "add it to the source's missing"),
        (b"A\xac\0\0", {}, "send the number as text"),
        ("1,234", {}, "decimal mark"),
        ('{"v": true}', {"y": "v"}, "'true' is not a number"),
        ('{"v": {"w": 1}}', {"y": "v"}, "is not a number"),
        ('{"v": 1}', TIMED, "no time at 'at'"),
        ('{"v": 1, "at": "soon"}', TIMED, "soon"),
        ('{"v": 1, "n": 1.5}', {"y": "v", "seq": "n"}, "seq"),
        ('{"y": 1, "time": 2}', {}, "unknown key 'time'"),
    ],
)
def test_refused_payloads(payload, keys, cause):
    assert cause in read(payload, **keys).message


@pytest.mark.parametrize(
    ("payload", "keys", "cause"),
    [
        ('{"battery": {"volts": 3}}', {"y": "v"}, "only 'battery.volts'"),
        ('{"temperature": 3}', {}, "give the source a path"),
        ("online", {"y": "v"}, "not JSON"),
        ("unavailable", TIMED, "no time"),
    ],
)
def test_payloads_about_something_else(payload, keys, cause):
    with pytest.raises(NoSample, match=cause):
        read(payload, **keys)


PIECES = ["1", "1e999", "9" * 400, "-1e99", '"x"', '"\\ud800"', '"²"', '"99:99"', "[[1]]", "[]", "{}", "null", "true"]


@given(st.tuples(*[st.sampled_from(PIECES)] * 3), st.binary(max_size=8), st.sampled_from([None, "ms"]))
def test_no_payload_raises_anything_else(pieces, noise, unit):
    for payload in ('{{"y": {}, "t": {}, "seq": {}}}'.format(*pieces), noise, b"{" + noise, pieces[0]):
        for keys in ({}, {"y": "y", "t": "t", "seq": "seq", "t_unit": unit}):
            try:
                assert isinstance(read(payload, **keys), Sample | Error)
            except NoSample as cause:
                assert str(cause)


def paths(levels, longest):
    return ["/".join(it) for n in range(1, longest + 1) for it in itertools.product(levels, repeat=n)]


def test_matching_and_overlap_agree_with_paho():
    filters, names = [it for it in paths("ab+#", 3) if "#" not in it[:-1]], paths("abc", 4)
    matched = {it: {name for name in names if topic_matches_sub(it, name)} for it in filters}
    for it in filters:
        assert {name for name in names if topics.wildcard_levels(it, name) is not None} == matched[it]
    for one, other in itertools.product(filters, repeat=2):
        assert topics.overlap(one, other) == bool(matched[one] & matched[other])


@pytest.mark.parametrize("template", ["{topic}", "{match}", "x{match}.y"])
def test_each_topic_gets_a_valid_id_of_its_own(template):
    def id_of(topic):
        return topics.session_id(template, topic, topics.wildcard_levels("r/#", topic))

    levels = ["a", "A", "", ".", "..", "a.a", "a a", "a_a", "ä", "ö", "{topic}", "a" * 70, "a" * 71]
    names = ["r", *(f"r/{it}" for it in paths(levels, 3))]
    names.append("r/" + topics.session_id("{match}", "r/a a", ["a a"]))  # spelled like a digested id
    ids = {id_of(name) for name in names}
    assert len(ids) == len(names)
    assert all(map(is_id, ids))


def test_a_redelivery_gets_its_first_number_also_where_packet_ids_wrap():
    def number(packet, last, again):
        message = MQTTMessage(packet)
        message.qos, message.dup = 1, again
        return Delivery.of(message, Sample(1.0), []).number(last)

    packets, numbers = [65533, 65535, 1, 2, 700], [None]
    for packet in packets:
        numbers.append(number(packet, numbers[-1], again=False))
    assert numbers[1:] == sorted(set(numbers[1:]))
    assert [number(packet, numbers[-1], again=True) for packet in packets] == numbers[1:]
    assert number(701, numbers[-1], again=True) == numbers[-1] + 1
    assert number(700, numbers[-1], again=False) > numbers[-1]
