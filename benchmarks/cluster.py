"""Fit the detector on generated rows that no worker could hold, and report each worker's peak.

    python benchmarks/cluster.py --gigabytes 20

It starts two worker processes on this machine, and needs the `dask` extra and a Unix system.
"""

import argparse
import resource
import sys
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from skqpca import SoftPCAAnomalyDetector

WIDTH, BLOCK_ROWS = 100, 100_000
SPREADS = np.geomspace(3, 0.1, WIDTH)


def generated(n_rows: int, seed: int) -> da.Array:
    rows = da.random.default_rng(seed).standard_normal((n_rows, WIDTH), chunks=(BLOCK_ROWS, WIDTH))
    return rows * SPREADS + 1000


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--gigabytes", type=float, default=20)
    n_rows = int(parser.parse_args().gigabytes * 1e9 / (8 * WIDTH))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        X = generated(n_rows, seed=0)
        start = time.perf_counter()
        X.sum().compute()
        one_pass = time.perf_counter() - start
        detector = SoftPCAAnomalyDetector().fit(X)
        fit = time.perf_counter() - start - one_pass
        flagged = (detector.predict(generated(200_000, seed=1)) < 0).mean().compute()
        peaks = client.run(peak_gigabytes).values()
    print(f"{n_rows:,} rows x {WIDTH} columns, {X.nbytes / 1e9:.1f} GB")
    print(f"fit: {fit:.0f} s, {fit / one_pass:.1f} times one pass of X.sum() ({one_pass:.0f} s)")
    workers = ", ".join(f"{peak:.2f}" for peak in peaks)
    print(f"peak memory: workers {workers} GB; client {peak_gigabytes():.2f} GB")
    print(f"total variance over the true one: {detector.total_variance_ / (SPREADS**2).sum():.5f}")
    print(f"fresh rows flagged: {flagged:.2%}")


if __name__ == "__main__":
    main()
