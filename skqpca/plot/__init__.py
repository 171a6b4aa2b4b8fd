"""Pictures of fitted models, as scikit-learn Displays. Drawing needs the ``plot`` extra.

A display's constructor stores arrays, ``from_estimator`` computes and draws them, and
``plot(ax=None)`` draws them again. Once drawn, it has matplotlib's ``ax_`` and ``figure_``.
"""

from skqpca.plot._contributions import ContributionDisplay
from skqpca.plot._control_chart import ControlChartDisplay
from skqpca.plot._energy_profile import EnergyProfileDisplay
from skqpca.plot._explained_variance import ExplainedVarianceDisplay
from skqpca.plot._loadings import LoadingsDisplay
from skqpca.plot._search import SearchDisplay
from skqpca.plot._spectrum import SpectrumDisplay

__all__ = [
    "ContributionDisplay",
    "ControlChartDisplay",
    "EnergyProfileDisplay",
    "ExplainedVarianceDisplay",
    "LoadingsDisplay",
    "SearchDisplay",
    "SpectrumDisplay",
]
