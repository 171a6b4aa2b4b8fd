"""What the user asked of a calibration, checked."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from skqpca._checks import check_choice, check_positive, is_integer, is_number
from skqpca._limits import describe_count
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.covariance._reduced import ReducedCovariance

AUTO_SHARE = 0.95


@dataclass(frozen=True)
class Request:
    """`value` is a rank, a share or a variance, as `kind` says. An int is a whole rank.

    A rank of 0 stands for min(N, d), until `resolved` is given the data.
    """

    kind: Literal["rank", "auto", "share", "variance"]
    value: float
    temperature: float | None
    softness: float
    is_min_rank: bool

    @classmethod
    def parse(
        cls,
        n_components: Any,
        variance_target: Any,
        temperature: Any,
        softness: Any,
        objective: Any,
    ) -> "Request":
        kind, value = _parse_components(n_components)
        if variance_target is not None:
            kind, value = "variance", check_positive("variance_target", variance_target)
        if temperature is not None:
            temperature = check_positive("temperature", temperature)
        is_min_rank = (
            check_choice("objective", objective, ["max_variance", "min_rank"]) == "min_rank"
        )
        if is_min_rank and kind in ("rank", "auto"):
            raise ValueError(
                f"objective='min_rank' needs a variance to retain, but {n_components!r} is a "
                "rank. Give a share such as n_components=0.9, or a variance_target."
            )
        return cls(kind, value, temperature, check_positive("softness", softness), is_min_rank)

    def resolved(self, n_samples: float | None, dimension: int) -> "Request":
        if self.value:
            return self
        if n_samples is None:
            raise ValueError("A model stored by 0.1.0 does not know N. Give n_components a number.")
        return replace(self, value=min(int(n_samples), dimension))

    def check_dimension(self, dimension: int | None) -> None:
        if self.kind == "rank" and dimension is not None and self.value > dimension:
            raise ValueError(
                f"n_components={self.value} is more than the d = {describe_count(dimension)} "
                "dimensions of the feature space (n_features for the linear map; the distinct "
                "rows, less one if centred, for the coherent map). Lower n_components."
            )

    def share(self, reduced: ReducedCovariance) -> float:
        """The retained share of variance, for any kind but a rank."""
        if self.kind != "variance":
            return self.value
        if self.value >= reduced.total_variance:
            raise TooFewRowsError(
                f"variance_target={self.value:g} must be below the total variance of the training "
                f"states, {reduced.total_variance:g}. Lower it, or give n_components a share."
            )
        return self.value / reduced.total_variance


def _parse_components(value: Any) -> tuple[Literal["rank", "auto", "share", "variance"], float]:
    if value is None:
        return "rank", 0
    if isinstance(value, str) and value == "mle":
        raise ValueError(
            "n_components='mle' is not offered. Choose the rank by held-out likelihood instead: "
            "GridSearchCV(SoftQuantumPCA(), {'n_components': range(1, d)}).fit(X)."
        )
    if isinstance(value, str) and value == "auto":
        return "auto", AUTO_SHARE
    if is_integer(value) and value >= 1:
        return "rank", int(value)
    if is_number(value) and value == 1:
        raise ValueError(
            "n_components=1.0 is ambiguous. Pass the integer 1 for one component, or the number "
            "of features to keep all the variance."
        )
    if is_number(value) and value > 0:
        return "share" if value < 1 else "rank", float(value)
    raise ValueError(
        "n_components must be a rank of at least 1, a share of the variance in (0, 1), 'auto' "
        f"or None; got {value!r}."
    )
