"""Whatever a client sends, there is no 500, no NaN, and a refusal changes nothing."""

import copy
import json

import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi import checks

from app.settings import Settings
from app.wire import frames, replies
from app.wire.messages import Sample
from filters import ConfigError, SampleError
from filters.config import Config
from filters.engine import Engine
from tests.app.web.talk import KALMAN, ask, strict
from tests.filters.catalogue import CONFIGS

NUMBERS = st.sampled_from([0, 1, -1, 2, 0.5, 1e-300, 1e99, 1e149, 1e308, 2**63, 10**400]) | st.floats()
WORDS = st.sampled_from(["level", "linear", "kalman", "2026-01-01T00:00:00Z", "\ud800"]) | st.text(max_size=5)
ARRAYS = st.recursive(NUMBERS | st.none(), lambda inner: st.lists(inner, max_size=3), max_leaves=6)
JSON = st.recursive(
    ARRAYS | WORDS | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
SAMPLES = st.builds(
    lambda y, more: {"y": y} | more,
    ARRAYS,
    st.dictionaries(st.sampled_from(Sample.__struct_fields__), ARRAYS | JSON, max_size=2),
)
FRAMES = st.one_of(SAMPLES, st.lists(SAMPLES, max_size=4), JSON).map(
    lambda frame: json.dumps(frame).encode()
) | st.binary(max_size=20)
SCHEMA = Config.model_json_schema()


def keys_of(section):
    text = json.dumps(SCHEMA["properties"][section])
    return sorted({key for name, it in SCHEMA["$defs"].items() if f'/{name}"' in text for key in it["properties"]})


KEYS = [(section, key) for section in Config.model_fields for key in [None, *keys_of(section)]]


@st.composite
def configs(draw):
    config = copy.deepcopy(draw(st.sampled_from(list(CONFIGS.values()))))
    for section, key in draw(st.lists(st.sampled_from(KEYS), min_size=1, max_size=2, unique_by=lambda pair: pair[0])):
        target = config if key is None else config.setdefault(section, {})
        target[key or section] = draw(NUMBERS | ARRAYS | JSON)
    return config


@settings(max_examples=1500)
@given(configs())
def test_a_configuration_is_refused_or_works(config):
    try:
        engine = Engine(config)
    except ConfigError as error:
        assert replies.encode(error.errors)
        return
    extras = {"x": [1.0] * engine.config.model.regressors} if engine.config.model.type == "regression" else None
    out = engine.run_lists([engine.intake.row([y] * engine.problem.m, None, extras) for y in (1.0, 2.0, 1.5)], [])
    assert (out[:, engine.fields.lower] <= out[:, engine.fields.upper]).all()


@settings(max_examples=600)
@given(st.sampled_from(list(CONFIGS.values())), st.lists(FRAMES, max_size=4))
def test_a_sample_is_refused_without_a_trace_or_works(config, texts):
    engine = Engine(config)
    for frame in (frames.decode(text, Settings()) for text in texts):
        for item in frame if isinstance(frame, list) else [frame]:
            assert replies.encode(item)
            before = engine.checkpoint()
            try:
                if isinstance(item, Sample):
                    (row,) = engine.run_one(engine.intake.row(item.y, item.t, item.extras()))
                    assert (row[engine.fields.lower] <= row[engine.fields.upper]).all()
            except SampleError:
                assert repr(engine.checkpoint()) == repr(before)


def test_a_socket_survives_any_frame_and_keeps_only_what_it_accepted(server):
    config = KALMAN | {"model": {"type": "linear", "A": 1, "B": 1, "C": 1}}
    with server.socket(server.create(config)) as fuzzed, server.socket(server.create(config)) as clean:

        @settings(max_examples=400)
        @given(FRAMES)
        def check(text):
            answer = ask(fuzzed, text)
            pairs = zip(json.loads(text), answer, strict=True) if isinstance(answer, list) else [(text, answer)]
            for sample, reply in pairs:
                if reply["type"] == "estimate":
                    assert ask(clean, sample) == reply

        check()
        assert ask(fuzzed, 1) == ask(clean, 1)


def test_the_routes_keep_to_their_description(server):
    description = schemathesis.openapi.from_url(f"{server.url}/openapi.json")
    conformance = [checks.status_code_conformance, checks.content_type_conformance, checks.response_schema_conformance]
    cases = [
        operation.ok().as_strategy(generation_mode=mode)
        for operation in description.get_all_operations()
        for mode in schemathesis.GenerationMode
    ]

    @settings(max_examples=250)
    @given(st.one_of(cases), st.integers(0, 3))
    def check(case, reaches_a_session):
        before = server.http.put("/v1/sessions/fuzzed", json=KALMAN).json()
        if reaches_a_session and "id" in (case.path_parameters or {}):
            case.path_parameters["id"] = "fuzzed"
        response = case.call_and_validate(checks=[schemathesis.checks.not_a_server_error, *conformance])
        if response.content and "json" in response.headers["content-type"][0]:
            strict(response.text)
        if response.status_code >= 400:
            assert server.http.get("/v1/sessions/fuzzed").json()["latest"] == before["latest"]

    check()
