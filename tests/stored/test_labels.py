"""Whatever labels a frame's columns, skops has only the estimator to trust."""

import datetime
from decimal import Decimal

import pandas as pd
import pytest
import skops.io
from reference import normal

from skqpca import SoftQuantumPCA

DAYS = pd.date_range("2025-03-29", periods=4)
LABELS = {
    "naive": DAYS,
    "utc": DAYS.tz_localize("UTC"),
    "zone": DAYS.tz_localize("Europe/Berlin").as_unit("ns") + pd.Timedelta(1, "ns"),
    "offset": DAYS.tz_localize("+05:30"),
    "missing": DAYS[:3].tz_localize("UTC").insert(0, pd.NaT),
    "periods": pd.period_range("2025", periods=4, freq="Q-MAR"),
    "intervals": pd.interval_range(0.0, 2.0, 4),
    "spans": pd.interval_range(DAYS[0], periods=4, closed="left"),
    "durations": DAYS - DAYS[1],
    "dates": DAYS.date,
    "times": [datetime.time(hour, 30) for hour in range(4)],
    "mixed": [Decimal("1.10"), datetime.timedelta(-1, 5), pd.Timedelta("-1.5s"), 7],
    "pairs": pd.MultiIndex.from_product([DAYS[:2], [1, 2]]),
    "categories": pd.cut([1, 2, 3, 4], 4),
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_come_back_as_they_were(name):
    frame = pd.DataFrame(normal(20, 4), columns=LABELS[name])
    model = SoftQuantumPCA(1).set_output(transform="pandas").fit(frame)
    loaded = skops.io.loads(skops.io.dumps(model), trusted=["skqpca.SoftQuantumPCA"])
    found, expected = (m.inverse_transform(m.transform(frame)) for m in (loaded, model))
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match="another order"):
        loaded.transform(frame.iloc[:, ::-1])
