"""The demo's third part: a monitor on a simulated plant."""

from skqpca import SoftPCAMonitor
from skqpca._demo._text import table
from skqpca.datasets import make_plant

_FALSE_ALARM_RATE = 0.002


def describe_monitoring() -> str:
    """Fit on two normal weeks, and set each event of the third beside the fault that it found."""
    plant = make_plant(faults=["leak", "stuck", "spike", "moved"], random_state=0)
    first = plant.n_history
    monitor = SoftPCAMonitor(false_alarm_rate=_FALSE_ALARM_RATE).fit(plant.data[:first])
    events = monitor.events(plant.data[first:])
    rows = [["true fault", "event", "blamed sensor", "from row", "to row"]]
    for start, end, kind, sensor in zip(
        *map(events.get, ["start", "end", "kind", "sensor"]), strict=True
    ):
        found = [
            f"{name} ({column})"
            for name, column, low, high in plant.faults
            if low <= first + end and first + start <= high
        ]
        cause = ", ".join(found) or "none"
        rows.append([cause, kind, plant.feature_names[sensor], str(start), str(end)])
    return (
        f"Monitoring a simulated plant, from {first:,} normal rows of {plant.data.shape[1]} tags\n"
        f"The next {len(plant.data) - first:,} rows hold {len(plant.faults)} faults. The limit is "
        f"set for {_FALSE_ALARM_RATE:.1%} false alarms.\n\n{table(rows)}"
    )
