"""What skl2onnx asks of each estimator: the types of its outputs, and the nodes that give them."""

from typing import Any

import numpy as np

from skqpca.calibration._model import Model
from skqpca.estimators._classifier import SoftSubspaceClassifier
from skqpca.estimators._detector import SoftPCAAnomalyDetector
from skqpca.estimators._monitor import SoftPCAMonitor
from skqpca.estimators._transformer import SoftQuantumPCA
from skqpca.features import AmplitudeMap, CoherentMap, LinearMap
from skqpca.onnx import _formulas
from skqpca.onnx._tensor import Tensor, side_by_side
from skqpca.scoring._classes import Odds

_LEAST_OPSET = 13


def register() -> None:
    """Teach skl2onnx the transformer, the detector and the classifier.

    After this, ``skl2onnx.to_onnx(pipeline, X[:1])`` exports them, under the linear, amplitude and
    coherent maps. The transformer gives what `transform` does. The detector gives the labels and
    then `decision_function`, each as one column. The classifier gives the labels and then the
    probabilities, and takes skl2onnx's options ``zipmap`` and ``output_class_labels``.

    Exporting raises a `ValueError` that names the cause for any other feature map, for
    ``missing="impute"``, for a backend that runs a circuit for each row, and for the monitor.

    Examples
    --------
    >>> import skl2onnx, skqpca.onnx
    >>> from sklearn.datasets import load_iris
    >>> X = load_iris().data
    >>> skqpca.onnx.register()
    >>> exported = skl2onnx.to_onnx(skqpca.SoftPCAAnomalyDetector().fit(X), X[:1])
    >>> [output.name for output in exported.graph.output]
    ['label', 'scores']
    """
    try:
        from skl2onnx import update_registered_converter
    except ImportError as error:
        raise ImportError("ONNX export needs skl2onnx: pip install 'skqpca[onnx]'.") from error

    labelling = {
        "zipmap": [True, False, "columns"],
        "output_class_labels": [False, True],
        "nocl": [False],
    }
    for kind, options in [
        (SoftQuantumPCA, None),
        (SoftPCAAnomalyDetector, None),
        (SoftSubspaceClassifier, labelling),
        (SoftPCAMonitor, None),
    ]:
        update_registered_converter(kind, kind.__name__, _set_types, _convert, options=options)


def _check(estimator: Any) -> None:
    name = type(estimator).__name__
    if isinstance(estimator, SoftPCAMonitor):
        raise ValueError(
            f"{name} cannot be exported to ONNX: a row's score depends on the rows before it. "
            "Ship its compact() copy, or export a SoftPCAAnomalyDetector."
        )
    fitted = estimator._fitted_model()
    models = [fitted] if isinstance(fitted, Model) else estimator._models
    if (kind := type(estimator._feature_map)) not in (LinearMap, AmplitudeMap, CoherentMap):
        problem = f"under {kind.__name__}. Use the linear, amplitude or coherent map"
    elif getattr(estimator, "_imputer", None) is not None:
        problem = (
            "with missing='impute', which solves a system for each row. Put a SimpleImputer "
            "before it instead"
        )
    elif not all(model.measurement.is_linear for model in models if isinstance(model, Model)):
        problem = (
            f"on this {type(estimator._backend).__name__}, which runs circuits for each row. Fit "
            "with backend='exact'"
        )
    else:
        return
    raise ValueError(f"{name} cannot be exported to ONNX {problem}.")


def _set_types(operator: Any) -> None:
    from skl2onnx.common import data_types as types

    estimator, given = operator.raw_operator, [variable.type for variable in operator.inputs]
    _check(estimator)
    widths = [kind.shape[1] if len(kind.shape) == 2 else 0 for kind in given]
    if None not in widths and (0 in widths or sum(widths) != estimator.n_features_in_):
        raise ValueError(
            f"{type(estimator).__name__} takes rows of {estimator.n_features_in_} features, but "
            f"its ONNX input has the shape {[kind.shape for kind in given]}. Pass to_onnx X[:1]."
        )
    n_rows, labels = given[0].shape[0], types.Int64TensorType
    is_single = all(isinstance(kind, types.FloatTensorType) for kind in given)
    reals = types.FloatTensorType if is_single else types.DoubleTensorType
    if isinstance(estimator, SoftQuantumPCA):
        outputs = [reals([n_rows, estimator._n_features_out])]
    elif isinstance(estimator, SoftPCAAnomalyDetector):
        outputs = [labels([n_rows, 1]), reals([n_rows, 1])]
    else:
        labels = labels if _classes(estimator).dtype == np.int64 else types.StringTensorType
        outputs = [labels([n_rows]), reals([n_rows, len(estimator.classes_)])]
    for variable, kind in zip(operator.outputs, outputs, strict=True):
        variable.type = kind


def _classes(classifier: SoftSubspaceClassifier) -> np.ndarray:
    """ONNX's labels are integers or strings."""
    is_text = isinstance(classifier.classes_[0], str)
    return classifier.classes_.astype(object if is_text else np.int64)


def _convert(scope: Any, operator: Any, container: Any) -> None:
    from onnx import TensorProto

    if container.target_opset < _LEAST_OPSET:
        raise ValueError(
            f"skqpca's estimators need a target_opset of at least {_LEAST_OPSET}; got "
            f"{container.target_opset}."
        )
    # Residuals and kernels are differences of large numbers, which float32 would not survive.
    inputs = (Tensor(scope, container, variable.full_name) for variable in operator.inputs)
    rows = side_by_side([part.apply("Cast", to=TensorProto.DOUBLE) for part in inputs])
    *labels, values = _results(operator.raw_operator.compact(), rows)
    precision = operator.outputs[-1].type.to_onnx_type().tensor_type.elem_type
    results = [*labels, values.apply("Cast", to=precision)]
    for result, output in zip(results, operator.outputs, strict=True):
        node = scope.get_unique_operator_name("Identity")
        container.add_node("Identity", [result.name], [output.full_name], name=node)


def _results(estimator: Any, rows: Tensor) -> list[Tensor]:
    if isinstance(estimator, SoftSubspaceClassifier):
        models, rare, classes = estimator._models, estimator._rare, _classes(estimator)
        residuals = _formulas.class_residuals(models, rare, rows)
        best = residuals.apply("ArgMin", axis=1, keepdims=0)
        odds = _formulas.probabilities(Odds.of(models, rare), residuals, len(classes))
        return [rows.constant(classes).apply("Gather", best), odds]
    model = estimator._model
    if isinstance(estimator, SoftPCAAnomalyDetector):
        values = _formulas.statistic_of(model, estimator._statistic, rows)
        # Asked this way round, a row with NaN is flagged.
        labels = (values <= -estimator.offset_).apply("Where", np.int64(1), np.int64(-1))
        return [labels, values * -1 - estimator.offset_]
    if estimator._output == "scores":
        return [_formulas.window_energies(model, rows, model.filter.response, False)]
    response = model.require_ladder().response
    if estimator._output == "coordinates":
        return [_formulas.coordinates(model, estimator._components, rows)]
    normalize = estimator._output == "normalized_profile"
    energies = _formulas.window_energies(model, rows, response, normalize)
    return [energies.columns(range(model.n_components))]
