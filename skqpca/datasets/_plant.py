"""A simulated cooling loop, for the monitor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.utils import Bunch, check_random_state

from skqpca._checks import as_list, check_choice, check_flag, check_integer

_COLUMNS = ("flow", "pressure", "temperature", "level", "vibration", "pump", "setpoint")
_FAULTS = {
    "leak": "pressure",
    "drift": "temperature",
    "noise": "vibration",
    "spike": "flow",
    "stuck": "level",
    "silent": "vibration",
    "moved": "setpoint",
}
_ROWS_A_DAY = 288
_LONGEST_FAULT, _LEAST_ROWS_A_FAULT = _ROWS_A_DAY // 2, 60


def make_plant(
    n_samples: int = 6048,
    *,
    faults: str | Sequence[str] | None = None,
    as_frame: bool = False,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Simulate the sensors of a cooling loop, with a row every five minutes.

    ``flow``, ``pressure``, ``temperature``, ``level`` and ``vibration`` follow a daily cycle and
    one wandering load. ``pump`` is a booster that switches between 0 and 1 about every four hours,
    and ``setpoint`` is constant. The first two thirds of the rows are always normal.

    Parameters
    ----------
    n_samples : int, default=6048
        The number of rows. The default is three weeks.
    faults : str or sequence of str, optional
        They come in turn in the last third, and each lasts up to twelve hours. ``"leak"`` lowers
        the pressure, ``"drift"`` slowly raises the temperature, ``"noise"`` shakes the vibration,
        and ``"spike"`` is one wild flow. ``"stuck"`` freezes the level, ``"silent"`` makes the
        vibration NaN, and ``"moved"`` changes the set point.
    as_frame : bool, default=False
        Whether to give `data` and `target` in pandas, with the times as their index.
    random_state : int, RandomState instance or None, default=None
        The same int gives the same normal rows, whatever the faults.

    Returns
    -------
    Bunch
        `data` has shape (n_samples, 7), and `target` is 1 during a fault and otherwise 0.
        `feature_names` and `times` label the columns and the rows. The first `n_history` rows are
        normal. `faults` has a tuple (name, sensor, first row, last row) for each fault.

    Examples
    --------
    >>> from skqpca.datasets import make_plant
    >>> plant = make_plant(faults="leak", random_state=0)
    >>> plant.data.shape, plant.n_history, plant.faults
    ((6048, 7), 4032, [('leak', 'pressure', 4968, 5111)])
    """
    n_samples, as_frame = check_integer("n_samples", n_samples), check_flag("as_frame", as_frame)
    names = [check_choice("faults", name, list(_FAULTS)) for name in as_list(faults)]
    n_history = 2 * n_samples // 3
    if n_samples - n_history < _LEAST_ROWS_A_FAULT * len(names):
        raise ValueError(
            f"n_samples={n_samples} leaves no room for {len(names)} faults. Ask for at least "
            f"{3 * _LEAST_ROWS_A_FAULT * len(names)} rows."
        )
    generator = check_random_state(random_state)
    data, target, listed = _normal_rows(n_samples, generator), np.zeros(n_samples, int), []
    for index, name in enumerate(names):
        room = (n_samples - n_history) // len(names)
        length = 1 if name == "spike" else min(room // 2, _LONGEST_FAULT)
        first = n_history + index * room + (room - length) // 2
        rows, column = slice(first, first + length), _COLUMNS.index(_FAULTS[name])
        data[rows, column], target[rows] = _faulty(name, data[rows, column], generator), 1
        listed.append((name, _FAULTS[name], first, first + length - 1))

    times = np.datetime64("2025-03-03T00:00", "s") + np.arange(n_samples) * np.timedelta64(5, "m")
    plant = Bunch(data=data, target=target, feature_names=list(_COLUMNS), times=times)
    plant.update(n_history=n_history, faults=listed)
    if as_frame:
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("as_frame=True needs pandas: pip install pandas.") from error
        labels = pd.DatetimeIndex(times, name="time")
        plant.data = pd.DataFrame(data, index=labels, columns=plant.feature_names)
        plant.target = pd.Series(target, index=labels, name="fault")
    return plant


def _normal_rows(n_rows: int, generator: np.random.RandomState) -> np.ndarray:
    def wander(correlation: float) -> np.ndarray:
        """AR(1) noise of unit variance."""
        noise = generator.normal(size=n_rows + 1)
        gain = np.sqrt(1 - correlation**2)
        return lfilter([gain], [1, -correlation], noise[1:], zi=correlation * noise[:1])[0]

    day = 2 * np.pi * np.arange(n_rows) / _ROWS_A_DAY
    load = wander(0.9) - 1.5 * np.cos(day)
    pump = np.cumsum(generator.random(n_rows) < 1 / 48) % 2
    return np.column_stack(
        [
            40 + 2 * load + 12 * pump + 0.5 * wander(0.5),
            3 + 0.05 * load + 0.6 * pump + 0.02 * wander(0.6),
            55 + 0.8 * load - 3 * np.cos(day - 0.8) - 1.5 * pump + 0.4 * wander(0.8),
            70 - load + 1.5 * wander(0.85),
            2 + 0.05 * load + 0.8 * pump + 0.1 * wander(0.2),
            pump,
            np.full(n_rows, 55.0),
        ]
    )


def _faulty(name: str, values: np.ndarray, generator: np.random.RandomState) -> Any:
    return {
        "leak": values - 0.15,
        "drift": values + np.linspace(0, 8, len(values)),
        "noise": values + generator.normal(scale=0.5, size=len(values)),
        "spike": values + 500,
        "stuck": values[0],
        "silent": np.nan,
        "moved": values + 3,
    }[name]
