"""The exact backend's choice between the whole spectrum and its top, at `fit` and afterwards."""

import math
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace

from skqpca._caller import warn_caller
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE
from skqpca.backends import ExactBackend
from skqpca.backends._base import FitContext
from skqpca.calibration._cache import Cache
from skqpca.calibration._filter import filter_for
from skqpca.calibration._model import Model, calibrate
from skqpca.calibration._request import Request
from skqpca.calibration._top import TOLERANCE, TopSearch, lowest_threshold, most_components
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._routes import KeptRows, build_covariance, from_products, products_side
from skqpca.covariance._summary import Summary
from skqpca.features._base import Encoder

# Below this side of the matrix, the whole spectrum costs too little to save on.
_LEAST_SIDE = 1000
_LARGE_ERROR = 1e-3
_CONTEXT = FitContext(0, Cache.of(None))  # The exact backend draws nothing, and counts nothing.

NOT_KEPT = (
    f"Past {MAX_MATRIX_SIDE:,} rows and features, a model keeps only the top of the spectrum."
)


@dataclass(frozen=True)
class TopReducer:
    """Reduces a covariance as far as `request` allows, and down to a threshold at the least.

    The fold of a model that `is_past_limit` takes only the top too, though it has fewer rows.
    """

    request: Request
    down_to: float = math.inf
    keeps_source: bool = True
    is_past_limit: bool = False

    @classmethod
    def like(cls, model: Model) -> "TopReducer":
        """For a fold, which is scored at the model's T, and at its rank or its thresholds."""
        request = Request("rank", model.n_components, model.measurement.temperature, 1.0, False)
        is_past_limit = model.reduced.tail is not None and model.reduced.tail.source is None
        return cls(request, lowest_threshold(model), False, is_past_limit)

    def of_rows(
        self, source: Sample | Summary, encoder: Encoder, center: bool, is_single: bool = False
    ) -> ReducedCovariance:
        side = products_side(source, encoder)
        if not (isinstance(source, Sample) and self._prefers_products(source, side)):
            return self.of_matrix(build_covariance(source, encoder, center, is_single))
        covariance = from_products(source.positive(), encoder, center, is_single)
        is_kept = self.keeps_source and side <= MAX_MATRIX_SIDE
        kept = KeptRows(deepcopy(source), encoder, center) if is_kept else None
        if top := self._search(covariance):
            return top.with_source(kept)
        del kept
        if side > MAX_MATRIX_SIDE:
            raise ValueError(
                f"{NOT_KEPT} It can find {most_components(side, source.width):,} components of "
                "these rows, and this n_components needs more (by default, it keeps 95% of the "
                "variance). Give n_components a whole number such as 100, or use fewer rows or "
                "fewer features."
            )
        covariance = build_covariance(source, encoder, center, is_single)
        return ExactBackend._reduce(covariance)

    def of_matrix(self, covariance: Covariance) -> ReducedCovariance:
        covariance.check_variance()
        if len(covariance.matrix) >= _LEAST_SIDE and (top := self._search(covariance)):
            return top.with_source(covariance) if self.keeps_source else top
        return ExactBackend._reduce(covariance)

    def again(self, reduced: ReducedCovariance) -> ReducedCovariance:
        """From the source that a partial reduction has kept."""
        assert reduced.tail is not None
        if isinstance(source := reduced.tail.source, Covariance):
            return self.of_matrix(source)
        assert isinstance(source, KeptRows)
        return self.of_rows(source.sample, source.encoder, source.center)

    def _must_take_the_top(self, side: int) -> bool:
        return side > MAX_MATRIX_SIDE or (self.is_past_limit and side >= _LEAST_SIDE)

    def _prefers_products(self, sample: Sample, side: int) -> bool:
        """Whether some hundred products with the rows cost less than forming the matrix."""
        if self._must_take_the_top(side) or side < _LEAST_SIDE:
            return self._must_take_the_top(side)
        # The model has to keep the rows, which for tall ones take far more room than the matrix.
        is_small = sample.rows.size <= (4 if side < 2500 else 16) * side * sample.width
        rank = self.request.value if self.request.kind == "rank" else 20
        share_stored = sample.rows.size / (sample.n_rows * sample.width)
        return is_small and side >= (1000 + 30 * rank) * min(1, 10 * share_stored)

    def _search(self, covariance: Covariance) -> ReducedCovariance | None:
        covariance.check_variance()
        request = self.request.resolved(covariance.n_samples, covariance.dimension)

        def calibrated(reduced: ReducedCovariance) -> Model:
            return calibrate(reduced, request, ExactBackend(), _CONTEXT)

        side = len(covariance.matrix)
        most = most_components(side, covariance.mode_length)
        if self.is_past_limit:
            most = max(most, min(int(request.value), side // 12))  # The model's rank was admitted.
        can_give_up = not self._must_take_the_top(side)
        with covariance.matrix.on_threads() if covariance.is_sparse else nullcontext():
            return TopSearch(covariance, request, calibrated, most, can_give_up, self.down_to).run()


def calibrate_top(reduced: ReducedCovariance, request: Request, is_own: bool) -> Model:
    """The filter on a partial spectrum, which is widened unless it `is_own` to the request."""
    assert reduced.tail is not None
    backend, context = ExactBackend(), _CONTEXT
    if request.is_min_rank:
        return calibrate(_whole(reduced, "objective='min_rank'"), request, backend, context)
    model = calibrate(reduced, request, backend, context)
    error = reduced.tail_error(lowest_threshold(model), model.measurement.temperature)
    if reduced.tail.source is not None:
        if is_own or (error <= TOLERANCE and request.temperature is not None):
            return model
        return calibrate(TopReducer(request).again(reduced), request, backend, context)
    if model.n_components >= reduced.size and reduced.tail.ceiling > 0:
        raise ValueError(
            f"{NOT_KEPT} This one has {reduced.size} modes, too few for that. Fit again with "
            "the new parameters."
        )
    if error > _LARGE_ERROR:
        remedy = "Lower softness or temperature" if is_own else "Fit again with these parameters"
        if is_own and reduced.tail.ceiling > 0.99 * reduced.operator[model.n_components - 1]:
            remedy = "The spectrum is flat at the cut: choose an n_components where it has a gap"
        warn_caller(
            f"{NOT_KEPT} Here the filter reaches beyond the {reduced.size} modes found, so a "
            f"normalised score may be off by {error:.1g} (see report_.error_bound). {remedy}."
        )
    return model


def whole_model(model: Model) -> Model:
    """The same filter on the whole spectrum, where the model has kept the means to find it."""
    reduced, soft = model.reduced, model.filter
    if reduced.omitted is not None:
        raise ValueError(
            "This takes the whole spectrum, and compact() has dropped the modes that the filter "
            "does not weigh. It needs the full model."
        )
    if reduced.tail is None or reduced.tail.source is None:
        return model
    # Kept beside the dataclass's fields, so that it is found once and is never stored.
    if "_whole" not in vars(model):
        reduced = _whole(reduced, "")
        measurement = ExactBackend()._measure(reduced, soft.temperature, _CONTEXT)
        soft = filter_for(measurement, reduced, soft.probe, soft.mass)
        vars(model)["_whole"] = replace(model, reduced=reduced, filter=soft).with_ladder()
    return vars(model)["_whole"]


def _whole(reduced: ReducedCovariance, purpose: str) -> ReducedCovariance:
    assert reduced.tail is not None
    if (source := reduced.tail.source) is None:
        raise ValueError(f"{NOT_KEPT} {purpose} needs all of it. Use fewer rows or features.")
    assert isinstance(source, Covariance | KeptRows)
    return ExactBackend._reduce(source.covariance() if isinstance(source, KeptRows) else source)
