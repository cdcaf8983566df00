"""The plots of a run's folder."""

import io
from pathlib import Path

import numpy as np

from ..posterior.posterior import Posterior
from ..storage.folder import PLOTS, write_atomically


def plot_names(posterior: Posterior) -> list[str]:
    """Those that have something to show. Format 1 lacks what some of them need."""
    data, curves, profiles, info = posterior.given, posterior.curves, posterior.profiles, posterior.info
    if not data:
        return ["corner"]
    emitting = ~data["is_transit"]
    has_phases, has_regions = len(np.unique(data["phase_group"][emitting])) > 1, len(info["regions"]) > 1
    useful = {
        "white_light": has_phases and len(posterior.white["observation"]) > 0,
        "images": has_phases,
        "phase_curves": emitting.any(),
        "brightness": "blackbodies" in curves and emitting.any(),
        "offsets": np.isfinite(curves.get("offset", np.nan)).any(),
        "abundances": bool(info["gases"]),
        "equator": has_regions and "equator" in profiles,
        "planet": has_regions,
    }
    return [name for name in PLOTS if useful.get(name, True)]


def draw_plot(posterior: Posterior, name: str, path: Path) -> None:
    from .. import plots  # matplotlib is slow to import

    image = io.BytesIO()
    figure = getattr(plots, name)(posterior)
    figure.savefig(image, format="png", dpi=min(150, 3200 / max(figure.get_size_inches())))
    write_atomically(path, image.getvalue())
