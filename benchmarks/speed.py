"""Time skqpca and its peers in one run, and print ratios and peak memory.

    python benchmarks/speed.py              # every case
    python benchmarks/speed.py tall large   # some of them
    python benchmarks/speed.py --aer        # after importing Aer, which brings a BLAS of its own

It needs the `benchmarks` extra. Times are the median of several alternating repeats; memory is the
peak that NumPy and Python allocate in one more run, beyond the input.
"""

import argparse
import importlib
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA, KernelPCA
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqpca.onnx
from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.features import CoherentMap

Work = Callable[[], object]


@dataclass(frozen=True)
class Race:
    work: str
    peer_name: str
    ours: Work
    peer: Work
    repeats: int = 3


def correlated(n_rows: int, width: int) -> np.ndarray:
    """Twenty factors of falling strength, plus unit noise."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((n_rows, 20)) * 0.85 ** np.arange(20)
    return factors @ rng.standard_normal((20, width)) + rng.standard_normal((n_rows, width))


def noise(n_rows: int, width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_rows, width))


def decaying(n_rows: int, width: int) -> np.ndarray:
    """Eigenvalue j is about 1 / j: a slow decay, as in images and text."""
    rows = noise(n_rows, width)
    rows /= np.sqrt(np.arange(1, width + 1))
    return rows


def tf_idf(n_rows: int, n_terms: int) -> sparse.csr_matrix:
    """Documents of 150 words, half from one of 300 topics. Words and topics follow Zipf's law."""
    rng = np.random.default_rng(0)

    def zipf(count: int, size: tuple[int, int]) -> np.ndarray:
        odds = 1 / np.arange(1, count + 1)
        return rng.choice(count, size, p=odds / odds.sum())

    vocabularies = rng.integers(n_terms, size=(300, 500))
    topical = vocabularies[zipf(300, (n_rows, 1)), zipf(500, (n_rows, 75))]
    words = np.hstack([topical, zipf(n_terms, (n_rows, 75))])
    places = np.repeat(np.arange(n_rows), 150), words.ravel()
    counts = sparse.csr_matrix((np.ones(words.size), places), shape=(n_rows, n_terms))
    return TfidfTransformer().fit_transform(counts)


def against_pca(work: str, X: np.ndarray, rank: float = 10, repeats: int = 3) -> Race:
    ours, peer = SoftQuantumPCA(rank), PCA(rank, random_state=0)
    work = f"{work}{X.shape[0]:,} x {X.shape[1]:,}, k = {rank}"
    return Race(
        work, "PCA", partial(ours.fit_transform, X), partial(peer.fit_transform, X), repeats
    )


def tall() -> Iterator[Race]:
    """`fit_transform` on the commonest shape."""
    for shape in (200_000, 100), (150_000, 120):
        yield against_pca("", decaying(*shape), repeats=9)
    for shape, rank in ((50_000, 600), 20), ((70_000, 784), 50):
        X = decaying(*shape)
        yield against_pca("", X, rank, repeats=5)
        yield against_pca("float32, ", X.astype(np.float32), rank, repeats=5)
    X = correlated(200_000, 100)
    far = X + 1e9
    yield against_pca("offset of 1e9, ", far, repeats=9)
    truth = PCA(10, svd_solver="full").fit(X).explained_variance_ratio_
    for name, model in [("ours", SoftQuantumPCA(10, softness=1e-9)), ("PCA", PCA(10))]:
        error = np.abs(model.fit(far).explained_variance_ratio_ / truth - 1).max()
        print(f"    relative error of the spectrum at that offset, {name}: {error:.0e}")


def large() -> Iterator[Race]:
    """`fit_transform` where both sides are long, or the rows are wide."""
    yield against_pca("", decaying(3000, 1000), 0.95)
    yield against_pca("", decaying(60_000, 2000))
    yield against_pca("", decaying(5000, 5000), 100)
    for shape in (20_000, 3000), (5000, 5000), (500, 20_000):
        yield against_pca("", decaying(*shape))
    yield against_pca("TF-IDF, ", tf_idf(20_000, 50_000), 20, repeats=5)
    X = noise(5000, 20)
    ours = SoftQuantumPCA(5, feature_map="rbf")
    peer = KernelPCA(5, kernel="rbf", gamma=1 / (20 * X.var()), random_state=0)
    yield Race(
        "RBF kernel, 5,000 x 20, k = 5",
        "KernelPCA",
        partial(ours.fit_transform, X),
        partial(peer.fit_transform, X),
    )


def flat() -> Iterator[Race]:
    yield against_pca("pure noise, ", noise(3000, 3000))


def detector() -> Iterator[Race]:
    from pyod.models.pca import PCA as PyodPCA

    X = correlated(200_000, 100)
    ours, peer = partial(SoftPCAAnomalyDetector().fit, X), partial(PyodPCA().fit, X)
    yield Race("detector fit, 200,000 x 100", "PyOD PCA", ours, peer)


def coherent() -> Iterator[Race]:
    from pyod.models.kpca import KPCA

    X = noise(2000, 20)
    ours, peer = SoftPCAAnomalyDetector(feature_map="coherent"), KPCA()
    work = "coherent detector fit, 2,000 x 20"
    yield Race(work, "PyOD KPCA", partial(ours.fit, X), partial(peer.fit, X), 7)
    yield Race(
        "  and scoring those rows",
        "PyOD KPCA",
        lambda: ours.fit(X).decision_function(X),
        lambda: peer.fit(X).decision_function(X),
    )


def circuits() -> Iterator[Race]:
    from qiskit.circuit.library import zz_feature_map
    from qiskit_machine_learning.kernels import FidelityQuantumKernel, FidelityStatevectorKernel

    def peer(kernel: type, X: np.ndarray) -> np.ndarray:
        gram = kernel(feature_map=zz_feature_map(X.shape[1])).evaluate(X)
        return KernelPCA(4, kernel="precomputed").fit_transform(gram)

    for backend, shape, kernel in [
        ("exact", (1000, 8), FidelityStatevectorKernel),
        ("aer", (40, 4), FidelityQuantumKernel),
    ]:
        X = np.random.default_rng(0).uniform(0, np.pi, shape)
        ours = partial(SoftQuantumPCA(4, feature_map="zz", backend=backend).fit_transform, X)
        work = f"ZZ map, {shape[0]:,} rows, {shape[1]} qubits, {backend}"
        yield Race(work, kernel.__name__, ours, partial(peer, kernel, X), 2)


def search() -> Iterator[Race]:
    X = noise(2000, 20)
    grid = {"n_components": [2, 5, 10, 20, 40], "temperature": np.geomspace(1e-5, 1e-3, 5)}

    def run(cached: bool) -> None:
        with tempfile.TemporaryDirectory() as folder:
            model = SoftQuantumPCA(feature_map="coherent", memory=folder if cached else None)
            GridSearchCV(model, grid, error_score="raise").fit(X)

    yield Race(
        "5 x 5 search, coherent, 2,000 rows", "no memory", lambda: run(True), lambda: run(False), 1
    )


def thousand_times(method: Callable[[np.ndarray], object], X: np.ndarray) -> Work:
    return lambda: sum(method(X[i : i + 1]) is None for i in range(1000))


def one_row() -> Iterator[Race]:
    X = correlated(5000, 100)

    peer = thousand_times(PCA(10).fit(X).transform, X)
    for name, method in [
        ("transform", SoftQuantumPCA(10).fit(X).transform),
        ("score_samples", SoftPCAAnomalyDetector().fit(X).score_samples),
    ]:
        yield Race(
            f"{name}, one row, 1,000 times", "PCA.transform", thousand_times(method, X), peer, 7
        )


def exported() -> Iterator[Race]:
    import onnxruntime
    import skl2onnx

    skqpca.onnx.register()
    X = correlated(5000, 100)
    for model, method in (SoftQuantumPCA(10), "transform"), (SoftPCAAnomalyDetector(), "predict"):
        pipeline = make_pipeline(StandardScaler(), model).fit(X)
        session = onnxruntime.InferenceSession(
            skl2onnx.to_onnx(pipeline, X[:1]).SerializeToString()
        )
        ours = thousand_times(lambda row, session=session: session.run(None, {"X": row}), X)
        peer = thousand_times(getattr(pipeline, method), X)
        yield Race(f"ONNX, scaler and {method}, 1,000 single rows", "Python", ours, peer, 7)


def scaling() -> Iterator[Race]:
    for name, width, feature_map in [
        ("linear", 100, "linear"),
        ("200 landmarks", 20, CoherentMap(n_landmarks=200)),
    ]:
        X, fit = correlated(1_000_000, width), SoftPCAAnomalyDetector(feature_map=feature_map).fit
        work = f"detector fit, {name}, 1,000,000 rows"
        yield Race(work, "100,000 rows", partial(fit, X), partial(fit, X[:100_000]), 2)
    X, fit = tf_idf(200_000, 50_000), SoftQuantumPCA(20).fit_transform
    yield Race("TF-IDF, 200,000 rows", "20,000 rows", partial(fit, X), partial(fit, X[:20_000]), 2)


CASES = {
    case.__name__: case
    for case in (
        tall,
        large,
        flat,
        detector,
        coherent,
        circuits,
        search,
        one_row,
        exported,
        scaling,
    )
}


def row(work: str, peer_name: str, ours: float, peer: float) -> str:
    return f"{work:46}{peer_name:27}{ours:8.3f}{peer:8.3f}{peer / ours:11.2f}"


def seconds(work: Work) -> float:
    # NumPy and SciPy each have a pool of threads that spins for a while after its last call.
    time.sleep(0.2)
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(work: Work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--no-memory", action="store_true", help="skip the runs that trace memory")
    parser.add_argument("--aer", action="store_true", help="import qiskit_aer first")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    warnings.filterwarnings("ignore", module="pyod|sklearn")
    print(
        f"{'work':46}{'peer':27}{'ours s':>8}{'peer s':>8}{'peer/ours':>11}"
        f"{'ours MB':>9}{'peer MB':>9}"
    )
    if arguments.aer:
        importlib.import_module("qiskit_aer")
    ratios = []
    for name in arguments.cases or CASES:
        for race in CASES[name]():
            times = [(seconds(race.ours), seconds(race.peer)) for _ in range(race.repeats)]
            ours, peer = np.median(times, axis=0)
            line = row(race.work, race.peer_name, ours, peer)
            if not arguments.no_memory:
                line += f"{peak_megabytes(race.ours):9.0f}{peak_megabytes(race.peer):9.0f}"
            print(line, flush=True)
            if name in ("tall", "large"):
                ratios.append(peer / ours)
    if ratios:
        title = "geometric mean of the tall and large tables"
        print(f"{title:89}{np.exp(np.log(ratios).mean()):11.2f}")


if __name__ == "__main__":
    main()
