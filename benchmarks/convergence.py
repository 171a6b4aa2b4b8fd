"""The error of the circuit against its sizes, its shots and gate noise.

    python benchmarks/convergence.py [--output docs/img/convergence.png]
    python benchmarks/convergence.py --datasets

The model is iris under the amplitude map, with k = 1 and T = 0.1. An error is that of the
normalised scores against the exact backend, so it includes the calibration's. `--datasets` draws
nothing, and prints that error for the compiled evolution on three larger data sets.
"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend, ChannelBackend

IRIS = load_iris().data
N_SEEDS = 200
TOLERANCES = 10.0 ** -np.arange(1, 9)


def fitted(backend, X=IRIS, seed=0, temperature=0.1):
    return SoftQuantumPCA(
        1,
        temperature=temperature,
        feature_map="amplitude",
        output="scores",
        backend=backend,
        random_state=seed,
    ).fit(X)


def difference(model, reference, rows):
    return model.principal_score(rows, True) - reference.principal_score(rows, True)


def worst_error(backend, X=IRIS):
    model = fitted(backend, X)
    return np.abs(difference(model, fitted("exact", X), X)).max(), model.report_.error_bound


def show(name, points, values):
    print(f"{name}: " + ", ".join(f"{p:g}: {v:.3g}" for p, v in zip(points, values, strict=True)))


def control_qubits(ax):
    qubits = range(3, 8)
    errors, bounds = np.transpose([worst_error(AerBackend(control_qubits=m)) for m in qubits])
    show("control qubits", qubits, errors)
    ax.semilogy(qubits, errors, "o-", label="compiled, on Aer")
    ax.semilogy(qubits, bounds, "k:", label="reported bound")
    ax.set(xlabel="control qubits", ylabel="largest error", xticks=qubits)


def rounds(ax):
    counts = 2 ** np.arange(5, 13)
    for order in range(3):
        for name, X, style in (("raw", IRIS, "o-"), ("standardised", scale(IRIS), "x--")):
            errors = [worst_error(ChannelBackend(int(r), 7, order), X)[0] for r in counts]
            show(f"rounds, {name} iris, richardson={order}", counts, errors)
            label = f"richardson={order}" if name == "raw" else None
            ax.loglog(counts, errors, style, color=f"C{order}", label=label)
    ax.plot([], [], "x--", color="grey", label="standardised features")
    ax.loglog(counts, 20 / counts, "k:", label="∝ 1/R")
    ax.set(xlabel="rounds R", ylabel="largest error")


def moments(ax):
    X = scale(IRIS)
    for evolution in ("compiled", "block"):
        backends = [AerBackend(evolution, tolerance=t, readout="ancilla") for t in TOLERANCES]
        counts = [fitted(backend, X).report_.moments for backend in backends]
        errors = [worst_error(backend, X)[0] for backend in backends]
        show(f"moments, {evolution}", counts, errors)
        ax.semilogy(counts, errors, "o-", label=evolution)
    ax.set_title("One ancilla, standardised features", fontsize="medium")
    ax.set(xlabel="moments", ylabel="largest error")


def loader_calls(ax):
    """In one shot of the deepest circuit. A step and a round each take two."""
    X = scale(IRIS)
    curves = {
        "block encoding, on Aer": [AerBackend("block", rounds=n) for n in (4, 8, 16, 24, 32, 44)],
        "swap": [ChannelBackend(4**power, 7) for power in range(2, 13)],
        "swap, richardson=2": [ChannelBackend(4**power, 7, 2) for power in range(2, 7)],
    }
    for name, backends in curves.items():
        calls = [2 * backend.rounds for backend in backends]
        errors = [worst_error(backend, X)[0] for backend in backends]
        show(f"loader calls, {name}", calls, errors)
        ax.loglog(calls, errors, "o-", label=name)
    ax.set_title("Standardised features", fontsize="medium")
    ax.set(xlabel="calls to the data loader in one shot", ylabel="largest error")


def shots(ax):
    counts, rows = 10 ** np.arange(4, 8), IRIS[::15]
    backends = {
        "compiled": AerBackend(),
        "compiled, ancilla": AerBackend(readout="ancilla"),
        "swap, post-selected": ChannelBackend(control_qubits=5),
        "swap, richardson=1": ChannelBackend(control_qubits=5, richardson=1),
    }
    exact = fitted("exact")
    for name, backend in backends.items():
        errors, coverage = [], []
        for count in counts:
            backend.set_params(shots=int(count))
            models = [fitted(backend, seed=seed) for seed in range(N_SEEDS)]
            misses = np.array([difference(model, exact, rows) for model in models])
            widths = 1.96 * np.array([model.standard_error(rows, True) for model in models])
            errors.append(np.sqrt(np.mean(misses**2)))
            coverage.append(np.mean(np.abs(misses) <= widths))
        show(f"shots, {name}", counts, errors)
        print("  coverage of 95% intervals:", ", ".join(f"{share:.1%}" for share in coverage))
        ax.loglog(counts, errors, "o-", label=name)
    ax.loglog(counts, 0.3 / np.sqrt(counts), "k:", label="∝ 1/√S")
    ax.set(xlabel="shots S", ylabel=f"RMS error over {N_SEEDS} seeds")
    ax.set_ylim(top=3)  # Room for the legend.


def gate_noise(ax):
    """The noise's own share: each circuit is compared with itself on perfect gates."""
    warnings.filterwarnings("ignore", ".*no signal")  # The highest rate is meant to show that.
    rates, X = 10.0 ** np.arange(-6, -1), scale(IRIS[:, [0, 2]])
    for name, sizes in (("compiled", {}), ("swap, R = 4", {"evolution": "swap", "rounds": 4})):
        backend, errors = AerBackend(control_qubits=3, **sizes), []
        clean = fitted(backend, X, temperature=0.25)
        for rate in rates:
            noise = NoiseModel()
            noise.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
            model = fitted(backend.set_params(noise_model=noise), X, temperature=0.25)
            errors.append(np.abs(difference(model, clean, X[::50])).max())
        show(f"gate noise, {name}", rates, errors)
        ax.loglog(rates, errors, "o-", label=name)
    ax.set_title("2 standardised features, 3 control qubits, T = 0.25", fontsize="medium")
    ax.set(xlabel="depolarising error of a CX", ylabel="largest change in three scores")


def datasets():
    """The linear map on standardised features at T = 0.2, and then at the defaults."""
    fitted("aer")  # So that no time below includes importing Qiskit.
    sized = [(load_wine, 3, 0.2), (load_breast_cancer, 5, 0.2), (load_digits, 10, 0.2)]
    for load, rank, temperature in [*sized, (load_digits, 0.95, None)]:
        X, start = scale(load().data), time.process_time()
        model = SoftQuantumPCA(rank, temperature=temperature, backend="aer").fit(X)
        scores = model.principal_score(X, normalize=True)
        seconds = time.process_time() - start
        exact = SoftQuantumPCA(rank, temperature=model.temperature_).fit(X).principal_score(X, True)
        print(
            f"{load.__name__} {X.shape}, k = {rank}: {model.report_.qubits} qubits, "
            f"{seconds:.2f} CPU s, largest error {np.abs(scores - exact).max():.1e}, "
            f"reported bound {model.report_.error_bound:.1e}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = Path(__file__).parents[1] / "docs" / "img" / "convergence.png"
    parser.add_argument("--output", type=Path, default=default)
    parser.add_argument("--datasets", action="store_true")
    arguments = parser.parse_args()
    if arguments.datasets:
        datasets()
        return
    figure, axes = plt.subplots(3, 2, figsize=(10, 11), layout="constrained")
    panels = control_qubits, rounds, moments, loader_calls, shots, gate_noise
    for ax, panel in zip(axes.flat, panels, strict=True):
        panel(ax)
        ax.legend(fontsize="small")
        ax.grid(alpha=0.3)
    figure.suptitle("Error of the normalised score: iris, amplitude map, k = 1, T = 0.1")
    figure.savefig(arguments.output, dpi=110)


if __name__ == "__main__":
    main()
