"""Any sequence of ratios is corrected to the consumption of each period."""

from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from custom_components.mbus.statistics.restated_rows import SumRow, restate_rows
from custom_components.mbus.totals import Total
from custom_components.mbus.totals.corrections import restate_ratios
from custom_components.mbus.totals.segment import Sample, Scale

RATIOS = [Decimal(text) for text in ("1", "3", "12.5", "40", "400")]
SAMPLES_PER_HOUR = 4
STEP = 3600 // SAMPLES_PER_HOUR


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_each_hour_has_its_true_consumption(seed, bidirectional):
    random, samples = Random(seed), [Sample(Decimal(1000), STEP - 1)]
    total = Total().start_at_sample("meter", samples[0], Scale())
    rows, increases = [], [0]
    for index in range(2, 12 * SAMPLES_PER_HOUR + 1):
        if random.random() < 0.15:
            total = total.rescale(Scale(random.choice(RATIOS)))
        increases.append(Decimal(random.randint(-200 * bidirectional, 300)) / 100)
        samples.append(Sample(samples[-1].value + increases[-1], index * STEP - 1))
        total = total.accept_sample(samples[-1], bidirectional=bidirectional)
        if not index % SAMPLES_PER_HOUR:
            rows.append(SumRow(index * STEP, total.value, total.value - 1000))
    value = total.value
    for _ in range(3):
        dates = sorted(random.sample(range(3600, 12 * 3600, 3600), 2))
        ratios = [(date, random.choice(RATIOS)) for date in (0, *dates)]
        total, restatement = restate_ratios(
            total, {"meter": ratios}, {"meter": samples}, Decimal(0)
        )
        rows = restate_rows(
            rows, restatement, Decimal(1), (), bidirectional=bidirectional
        )
        expected = [
            sum(increases[hour * SAMPLES_PER_HOUR : (hour + 1) * SAMPLES_PER_HOUR])
            * [ratio for date, ratio in ratios if date <= hour * 3600][-1]
            for hour in range(12)
        ]
        changes = [new - old for old, new in pairwise([0, *(r.sum for r in rows)])]
        assert [round(change, 9) for change in changes] == expected
        assert total.value == round(rows[-1].state, 9) == value
