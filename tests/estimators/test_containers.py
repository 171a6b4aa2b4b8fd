"""Frames, sparse matrices and Dask collections give what arrays do."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from qiskit import QuantumCircuit
from reference import graded
from scipy import sparse
from sklearn import config_context

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier

X = graded(150)
Y = np.arange(150) % 2
FRAME = pd.DataFrame(X, columns=list("abcd"), index=np.arange(150) * 2 + 7)
LABELS = {
    "integers": pd.Index([101, 102, 103, 104]),
    "positions": pd.RangeIndex(4),
    "floats": pd.Index([0.5, 1.5, np.nan, 2.5]),
    "tuples": pd.MultiIndex.from_product([["p", "q"], [1, 2]]),
    "dates": pd.date_range("2020-01-01", periods=4),
    "periods": pd.period_range("2020-01", periods=4, freq="M"),
}


def lazy(frame):
    return dd.from_pandas(frame, npartitions=3, sort=False)


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type_must_keep_their_order(kind):
    frame = FRAME.set_axis(LABELS[kind], axis=1)
    model = SoftQuantumPCA(2).fit(frame)
    for method in (
        pickle.loads(pickle.dumps(model)).transform,
        model.recalibrate(n_components=1).residual,
        SoftQuantumPCA(2).partial_fit(frame).partial_fit(frame).partial_fit,
        SoftPCAAnomalyDetector().fit(frame).predict,
        SoftSubspaceClassifier().fit(frame, Y).predict_proba,
    ):
        method(frame)
        with pytest.raises(ValueError, match="another order"):
            method(frame.iloc[:, ::-1])
    for unlabelled in (X, pd.DataFrame(X)):
        assert_allclose(model.transform(unlabelled), model.transform(frame))
    restored = model.set_output(transform="pandas").inverse_transform(model.transform(frame))
    assert restored.columns.equals(frame.columns)
    model.fit(X).transform(frame.iloc[:, ::-1])


def test_labels_that_moved_are_pointed_out_and_lazy_ones_checked():
    frame = FRAME.set_axis(LABELS["integers"], axis=1)
    model = SoftQuantumPCA(2).fit(lazy(frame))
    with pytest.warns(UserWarning, match=r"\[102, 103, 104\] are not where"):
        model.transform(frame.set_axis([102, 103, 104, 105], axis=1))
    with pytest.raises(ValueError, match="another order"):
        model.transform(lazy(frame.iloc[:, ::-1]))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, lazy])
def test_coordinates_must_keep_their_order(container):
    model = SoftQuantumPCA(2).set_output(transform="pandas").fit(FRAME)
    with pytest.raises(ValueError, match="another order"):
        model.inverse_transform(container(model.transform(FRAME).iloc[:, ::-1]))


def test_frames_give_frames_under_set_output():
    plain, model = SoftQuantumPCA(4).fit(FRAME), SoftQuantumPCA(4).fit(FRAME)
    denoised = pd.DataFrame(plain.denoise(FRAME), FRAME.index, FRAME.columns)
    assert type(plain.denoise(FRAME)) is np.ndarray
    with config_context(transform_output="pandas"):
        assert_frame_equal(plain.denoise(FRAME), denoised)
    coordinates = model.set_output(transform="pandas").transform(FRAME)
    assert_frame_equal(model.inverse_transform(coordinates), FRAME)
    assert_frame_equal(model.transform(lazy(FRAME)), coordinates)
    assert_frame_equal(model.inverse_transform(lazy(coordinates)).compute(), FRAME)
    assert_frame_equal(model.denoise(lazy(FRAME)).compute(), denoised)
    assert type(model.inverse_transform(coordinates.to_numpy())) is np.ndarray
    model.set_output(transform="polars")
    for result in (model.inverse_transform(model.transform(FRAME)), model.denoise(FRAME)):
        assert isinstance(result, pl.DataFrame) and result.columns == list("abcd")


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_duplicate_entries_count_as_in_toarray(kind, dtype):
    columns = np.random.default_rng(0).integers(4, size=90)
    rows = sparse.csr_array((np.full(90, 200).astype(dtype), columns, np.arange(31) * 3), (30, 4))
    rows = kind(rows)
    assert_allclose(
        SoftQuantumPCA(2).fit(rows).total_variance_, rows.toarray().astype(float).var(axis=0).sum()
    )
    assert rows.nnz == 90


@pytest.mark.parametrize("source", ["parquet", "repartition", "filter"])
def test_lazy_frames_keep_their_partitions_and_index(source, tmp_path):
    if source == "parquet":
        wide = FRAME.assign(**{f"other{i}": 0.0 for i in range(20)})
        dd.from_pandas(wide, npartitions=6).to_parquet(tmp_path)
        rows = dd.read_parquet(tmp_path, columns=list("abcd"))
    elif source == "repartition":
        rows = dd.from_pandas(FRAME, npartitions=2).repartition(npartitions=5)
    else:
        rows = lazy(FRAME).query("index > 120")
    detector, local = SoftPCAAnomalyDetector().fit(rows), rows.compute()
    parts = detector.contributions(rows)
    assert parts.divisions == rows.divisions
    assert_frame_equal(parts.compute(), detector.contributions(local))
    assert_frame_equal(parts[["b"]].compute(), detector.contributions(local)[["b"]])
    assert_array_equal(detector.predict(rows).compute(), detector.predict(local))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame.assign(c=frame["c"].mask(np.arange(150) == 125)),
        lambda frame: frame.assign(c=frame["c"].astype("Float64").mask(np.arange(150) >= 75)),
        lambda frame: frame.mul(np.arange(150) != 125, axis=0),
        lambda frame: frame.assign(c=pd.Timestamp("2020-01-01")),
        lambda frame: frame.astype(int).astype("datetime64[ns]"),
        lambda frame: frame.assign(c="text"),
    ],
    ids=["nan", "nullable", "zero row", "a date", "dates", "text"],
)
def test_a_lazy_frame_is_refused_in_the_words_for_pandas(spoil):
    model, frame = SoftQuantumPCA(2, feature_map="amplitude").fit(FRAME), spoil(FRAME)
    with pytest.raises(ValueError) as expected:
        model.transform(frame)
    with pytest.raises(ValueError) as found:
        model.transform(lazy(frame)).compute()
    assert str(found.value) == str(expected.value)
    with pytest.raises(ValueError) as found:
        model.fit(lazy(frame))
    assert str(found.value)[:25] == str(expected.value)[:25]


def test_a_bad_row_is_named_in_blocks_of_unknown_length():
    rows = da.from_array(np.where(np.arange(150)[:, None] == 125, np.inf, X), chunks=(50, 4))
    with pytest.raises(ValueError, match="infinity in row 115,"):
        SoftQuantumPCA().fit(X).transform(rows[da.arange(150, chunks=50) >= 10]).compute()


@pytest.mark.parametrize("container", [np.asarray, da.from_array])
def test_an_array_of_dates_is_refused(container):
    with pytest.raises(ValueError, match="not numeric"):
        SoftQuantumPCA().fit(container(np.arange(40).reshape(10, 4).astype("datetime64[D]")))


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_lazy_coordinates_are_restored_as_those_in_memory(dtype):
    model, values = SoftQuantumPCA(2).fit(X), np.arange(24).reshape(12, 2).astype(dtype)
    expected = model.inverse_transform(values)
    for rows in (da.from_array(values, chunks=(5, 1)), lazy(pd.DataFrame(values))):
        restored = model.inverse_transform(rows)
        assert restored.dtype == restored.compute().dtype == expected.dtype
        assert_allclose(restored.compute(), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="3 columns, but transform gives 2"):
        model.inverse_transform(da.ones((5, 3)))


HOURS = pa.array(pd.date_range("2025", periods=150, freq="h"))


@pytest.mark.parametrize(
    "column",
    [
        HOURS,
        HOURS.cast(pa.date32()),
        HOURS.cast(pa.time64("us")),
        HOURS.dictionary_encode(),
        pa.array(range(150), pa.duration("s")),
        pa.array(["text"] * 150),
    ],
    ids=lambda column: str(column.type),
)
@pytest.mark.parametrize("container", [pa.table, pa.record_batch])
def test_a_column_of_an_arrow_table_that_holds_no_numbers_is_named(column, container):
    numbers = {"a": X[:, 0], "t": X[:, 1]}
    model = SoftQuantumPCA(1).fit(container(numbers))
    for method in (model.transform, model.fit):
        with pytest.raises(ValueError, match="Column 't' is not numeric"):
            method(container({**numbers, "t": column}))


def test_a_lazy_frame_is_told_to_be_collected():
    frame = pl.DataFrame(X, schema=list("abcd"))
    model, detector = SoftQuantumPCA(4).fit(frame), SoftPCAAnomalyDetector().fit(frame)
    for method in (
        *(model.fit, model.fit_transform, model.partial_fit, model.transform, model.denoise),
        *(model.inverse_transform, detector.predict, detector.contributions, detector.recalibrate),
    ):
        with pytest.raises(ValueError, match=r"X\.collect\(\)"):
            method(frame.lazy())


@pytest.mark.parametrize("feature_map", ["linear", "amplitude", "zz"])
@pytest.mark.parametrize("container", [list, tuple, pd.Series])
def test_circuits_under_a_map_of_numbers_name_the_maps_for_them(feature_map, container):
    circuits = [QuantumCircuit(2) for _ in range(9)]
    for number, circuit in enumerate(circuits):
        circuit.ry(number, range(1 + number % 2))
    with pytest.raises(ValueError, match=r"holds circuits.*'overlap'.*'statevector'"):
        SoftPCAAnomalyDetector(feature_map=feature_map).fit(container(circuits))
