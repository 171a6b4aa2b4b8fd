"""Fit iris and score ten rows through the paper's swap circuit on Aer.

python benchmarks/swap_iris.py [--standardize] [--rounds 32] [--richardson 1]
python benchmarks/swap_iris.py --tolerance 0.05 --richardson 2

Raw iris has so little variance under the amplitude map that every score is near k / d, which a
circuit with no evolution would give too. Standardised features are the harder test.
"""

import argparse
import time

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend, ChannelBackend


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--rounds", type=int, default=32, help="on 4 control qubits")
    sizes.add_argument("--tolerance", type=float, help="let the backend choose both sizes")
    parser.add_argument("--richardson", type=int, default=1)
    parser.add_argument("--standardize", action="store_true")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    options = {"richardson": arguments.richardson}
    if arguments.tolerance is None:
        options.update(rounds=arguments.rounds, control_qubits=4)
    else:
        options.update(tolerance=arguments.tolerance)

    X = scale(load_iris().data) if arguments.standardize else load_iris().data
    rows = X[::15]
    exact = SoftQuantumPCA(1, temperature=0.2, feature_map="amplitude")
    model = clone(exact).set_params(
        backend=AerBackend("swap", **options), verbose=arguments.verbose
    )
    start = time.perf_counter()
    scores = model.fit(X).principal_score(rows, normalize=True)
    seconds = time.perf_counter() - start

    channel = clone(exact).set_params(backend=ChannelBackend(**options))
    print(dict(model.report_))
    print(f"fit and score: {seconds:.0f} s")
    for name, other in (("exact", exact), ("closed form", channel)):
        difference = scores - other.fit(X).principal_score(rows, normalize=True)
        print(f"largest difference from the {name} scores: {np.abs(difference).max():.1e}")
    idle = np.abs(exact.principal_score(rows, normalize=True) - 1 / X.shape[1]).max()
    print(f"largest error of a circuit with no evolution: {idle:.1e}")


if __name__ == "__main__":
    main()
