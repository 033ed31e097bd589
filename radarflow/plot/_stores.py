"""From stores to a picture file, without a screen."""

from pathlib import Path
from typing import Any

import radarflow as rf
from radarflow._errors import SettingsError
from radarflow.cube._store import read_attributes
from radarflow.pipeline._recipe import beam_steps


def draw_stores(kind: str, stores: list[str], output: Path, **options: Any) -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    if output.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise SettingsError(f"{output} is no known kind of picture; end it in .png, .pdf or .svg")
    matplotlib.use("agg")
    figure = _figure(kind, stores, options)
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=130)
    plt.close(figure)


def _figure(kind: str, stores: list[str], options: dict[str, Any]) -> Any:
    draw = getattr(rf.plot, kind.replace("-", "_"))
    if kind in ("spectrum", "periodogram"):
        cube, recipe = rf.open_cube(stores[0]), rf.Recipe.load(options.get("recipe", {}))
        cube = beam_steps(cube, recipe) if options.pop("recipe", None) else cube
        fit = recipe.moments.model_dump(exclude_defaults=True) if kind == "spectrum" else {}
        return draw(cube, **options, **fit).figure
    if kind == "time-height" and read_attributes(stores[0]) is None:
        return draw(rf.open_archive(stores[0]), **options).figure
    products = [rf.open_product(store) for store in stores]
    if len(products) == 1:
        return draw(products[0], **options).figure
    if kind == "rhi" and "azimuth" in products[0].coords:
        options.setdefault("azimuth", products[0]["azimuth"].values.flat[0])
    return rf.plot.compare(
        products[0], products[1], titles=[Path(store).name for store in stores], **options
    )
