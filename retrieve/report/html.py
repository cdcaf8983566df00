"""report.html: one page that needs no other file and no network."""

import base64
import io
import json
from pathlib import Path

from ..posterior.formatting import HIDDEN_MISFIT
from ..posterior.posterior import Posterior
from ..storage.folder import PLOTS, REPORT, SIGNIFICANCE, write_atomically
from .citations import bibtex
from .summary import facts, observation_table, parameter_table, significance_notes, significance_table

_MOST_BYTES = 9e6  # of all images, which grow by a third as text
_WIDEST = 2000  # pixels


def _images(folder: Path) -> dict[str, str]:
    from PIL import Image

    paths = {name: path for name in PLOTS if (path := folder / f"{name}.png").exists()}
    found = {}
    for name, path in paths.items():
        with Image.open(path) as whole:
            image, width, buffer = whole.convert("RGB"), _WIDEST, io.BytesIO()
        while not 0 < buffer.tell() <= _MOST_BYTES / len(paths):
            image.thumbnail((width, 4 * width))
            image.quantize(256, Image.Quantize.FASTOCTREE).save(buffer := io.BytesIO(), "png")
            width = width * 3 // 4
        found[name] = base64.b64encode(buffer.getvalue()).decode()
    return found


def _verdict(posterior: Posterior) -> tuple[str, str]:
    """Its tone, and its words."""
    warnings = posterior.info["warnings"]
    if not posterior.info["converged"]:
        return "bad", "The sampler has not converged. Do not quote these numbers."
    poor_fits = [warning for warning in warnings if warning.startswith("A poor fit")]
    if any(not warning.startswith(HIDDEN_MISFIT) for warning in poor_fits):
        return "bad", "The model does not fit the data, so its intervals are not to be believed."
    if poor_fits:
        return "fair", "The sampler converged, but the model fits only with errors that are wider than the data's own."
    if warnings:
        which = "this warning" if len(warnings) == 1 else "these warnings"
        return "fair", f"The sampler converged. Answer {which} before you publish."
    return "good", "The sampler converged, the model fits, and no check found a fault."


def write_report(posterior: Posterior, folder: Path) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    significance = json.loads((folder / SIGNIFICANCE).read_text("utf-8")) if (folder / SIGNIFICANCE).exists() else {}
    page = environment.get_template("report.html.jinja").render(
        info=posterior.info,
        verdict=_verdict(posterior),
        facts=facts(posterior),
        parameters=parameter_table(posterior),
        observations=observation_table(posterior),
        significance=significance_table(significance),
        significance_notes=significance_notes(significance),
        latex=posterior.latex_table([*posterior.names, *posterior.derived]),
        images=_images(folder),
        captions=PLOTS,
        config_text=posterior.config,
        config=posterior._settings,
        bibtex=bibtex(posterior.info["citations"]),
    )
    write_atomically(folder / REPORT, page.encode(errors="replace"))
