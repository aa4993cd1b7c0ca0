"""The cache of plans is bounded."""

import gc

from custom_components.mbus.mbuslib.decoding.meaning import ReadoutContext
from custom_components.mbus.mbuslib.decoding.plan import (
    MAX_CACHED_RECORDS,
    DecodingPlan,
    DecodingPlanCache,
)
from custom_components.mbus.mbuslib.decoding.profile import Profile
from tests.telegrams import WATER, build_telegram

PROFILE, RECORD_COUNT = Profile("XYZ", WATER), 30


def build_record_headers(number):
    return build_telegram(
        f"01 FF {128 + number // 128:02X} {number % 128:02X} 00" * RECORD_COUNT
    ).headers


def count_live_plans():
    gc.collect()
    return sum(type(item) is DecodingPlan for item in gc.get_objects())


def test_layout_seen_once_is_not_cached():
    plans, before = DecodingPlanCache(), count_live_plans()
    for number in range(50):
        plans.get(PROFILE, ReadoutContext(), build_record_headers(number))
    assert count_live_plans() == before


def test_repeated_layouts_are_cached_within_the_limit():
    plans, before = DecodingPlanCache(), count_live_plans()
    for number in range(MAX_CACHED_RECORDS // RECORD_COUNT + 20):
        cached_plans = [
            plans.get(PROFILE, ReadoutContext(), build_record_headers(number))
            for _ in range(3)
        ]
        assert cached_plans[2] is cached_plans[1]
    assert count_live_plans() - before <= MAX_CACHED_RECORDS / RECORD_COUNT
