"""The mathematics of soft PCA, as pure functions on arrays.

A `covariance` is a Hermitian matrix, real or complex, or a 1-D spectrum, which stands for the
diagonal matrix with those entries in that order. An operator comes back in the same form.
A `temperature` is T, in the units of the eigenvalues.

Section and theorem numbers refer to Yuan, Minervini, Wilde and Liu, *Quantum principal component
analysis without eigenvector recovery*.
"""

from skqpca.theory._certificates import (
    component_distance_bound,
    energy_gap_bound,
    filter_trace_distance,
    max_entropy,
    projector_distance_bound,
    temperature_for_error,
)
from skqpca.theory._feature_states import centered_gram, feature_covariance
from skqpca.theory._filters import (
    explained_variance_limit,
    fermi_dirac_filter,
    hard_projector,
    occupations,
)
from skqpca.theory._iterative import (
    IterationHistory,
    gradient_gap_bound,
    gradient_iteration_bound,
    newton_error_constant,
    newton_iteration_bound,
    solve_gradient,
    solve_newton,
)
from skqpca.theory._min_rank import MinRankFilter, min_rank_filter, solve_min_rank
from skqpca.theory._objectives import (
    chemical_potential_bracket,
    dual_derivative,
    dual_objective,
    dual_smoothness,
    fermi_dirac_entropy,
    min_rank_objective,
    primal_objective,
    reconstruction_error,
    retained_variance,
)
from skqpca.theory._positions import empirical_thresholds, position_density, tail_probability
from skqpca.theory._postselection import kraus_operator, postselected_state, window_overlaps
from skqpca.theory._shots import (
    BisectionBudget,
    centering_attempts,
    shots_for_all_ranks,
    shots_for_bisection,
    shots_for_rank,
    shots_for_rank_fraction,
    shots_for_variance,
)
from skqpca.theory._solvers import (
    SoftFilter,
    explained_variance_curve,
    rank_ladder,
    soft_components,
    solve_rank,
    solve_variance,
)

__all__ = [
    "BisectionBudget",
    "IterationHistory",
    "MinRankFilter",
    "SoftFilter",
    "centered_gram",
    "centering_attempts",
    "chemical_potential_bracket",
    "component_distance_bound",
    "dual_derivative",
    "dual_objective",
    "dual_smoothness",
    "empirical_thresholds",
    "energy_gap_bound",
    "explained_variance_curve",
    "explained_variance_limit",
    "feature_covariance",
    "fermi_dirac_entropy",
    "fermi_dirac_filter",
    "filter_trace_distance",
    "gradient_gap_bound",
    "gradient_iteration_bound",
    "hard_projector",
    "kraus_operator",
    "max_entropy",
    "min_rank_filter",
    "min_rank_objective",
    "newton_error_constant",
    "newton_iteration_bound",
    "occupations",
    "position_density",
    "postselected_state",
    "primal_objective",
    "projector_distance_bound",
    "rank_ladder",
    "reconstruction_error",
    "retained_variance",
    "shots_for_all_ranks",
    "shots_for_bisection",
    "shots_for_rank",
    "shots_for_rank_fraction",
    "shots_for_variance",
    "soft_components",
    "solve_gradient",
    "solve_min_rank",
    "solve_newton",
    "solve_rank",
    "solve_variance",
    "tail_probability",
    "temperature_for_error",
    "window_overlaps",
]
