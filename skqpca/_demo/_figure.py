"""The demo's overview figure."""

from pathlib import Path

from skqpca._demo._experiments import AER, Classification, Detection
from skqpca.plot import ContributionDisplay, ControlChartDisplay, SearchDisplay, SpectrumDisplay
from skqpca.plot._canvas import GREY, INK


def save_overview(classification: Classification, detection: Detection, path: Path) -> None:
    """Draw the two models that ran on Aer. It opens no window, so it needs no display."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = Figure(figsize=(11.5, 7.4), layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1))
    rows = figure.add_gridspec(2, 1)
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    spectrum, scores = top.subplots(1, 2, width_ratios=[3, 2])
    chart, causes = bottom.subplots(1, 2, width_ratios=[2, 1])

    search = classification.runs[AER].search
    model = search.best_estimator_["pca"]
    SpectrumDisplay.from_estimator(model, ax=spectrum)
    table = SearchDisplay.from_estimator(search, ax=scores)
    assert table.colorbar_ is not None
    table.colorbar_.set_label("Cross-validated accuracy")

    pipeline, X = detection.runs[AER].pipeline, detection.X
    alarms = ControlChartDisplay.from_estimator(pipeline, X, ax=chart).alarms
    boundary = (~detection.is_anomaly).sum()
    chart.axvspan(boundary - 0.5, len(X), color=GREY, alpha=0.22, linewidth=0, zorder=0)
    chart.set(xlim=(0, len(X)), xlabel="", ylabel="Unexplained part of a row (residual)")
    chart.set_xticks([boundary / 2, (boundary + len(X)) / 2], ["Unseen benign", "Malignant"])
    chart.tick_params(axis="x", length=0, pad=6)
    chart.legend(loc="upper left", frameon=False, fontsize="small")
    ContributionDisplay.from_estimator(
        pipeline, X[alarms], feature_names=detection.feature_names, max_features=8, ax=causes
    )

    causes.set_xlabel("Mean part of the residual")

    titles = {
        spectrum: f"Wine: the directions kept, on {model.report_.qubits} simulated qubits",
        scores: "Wine: choosing the cut",
        chart: "Breast cancer: a detector fitted on benign rows",
        causes: "What raised the alarms",
    }
    for ax, title in titles.items():
        ax.set_title(title, loc="left", color=INK, fontweight="bold", pad=8)
    for ax in (chart, causes):
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)
