"""What a batch makes of each product on the workers: radar files, and a quick look."""

import io
import threading
from collections.abc import Iterable
from dataclasses import dataclass

import radarflow as rf
from radarflow._storage.location import Location
from radarflow._warnings import collected_warnings
from radarflow.cube import open_product
from radarflow.io import FORMATS, checked_format, write_radar_file
from radarflow.pipeline._archive._index import EXPORTS, QUICKLOOKS
from radarflow.pipeline._runner._workers import computing_here

_PICTURE, _OUTDATED = "quicklook", "outdated "
# Matplotlib lays out text in one thread at a time.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Extra:
    """``kind`` is a format, or a quick look. ``source`` is ODIM's name for the radar."""

    kind: str
    source: str = ""

    @property
    def folder(self) -> str:
        return QUICKLOOKS if self.kind == _PICTURE else EXPORTS

    @property
    def mark(self) -> str:
        """What the index notes once this is made."""
        return f"{self.kind} {self.source}".strip()

    def place(self, product: Location) -> Location:
        suffix = ".png" if self.kind == _PICTURE else FORMATS[self.kind][1]
        return product.parent / self.folder / (product.name + suffix)


def outdated(marks: str) -> str:
    """The index's marks of a product's extras, once that product has been replaced."""
    return "\n".join(_OUTDATED + mark.removeprefix(_OUTDATED) for mark in marks.splitlines())


def outdated_extras(marks: str) -> list[Extra]:
    return [
        Extra(*mark.removeprefix(_OUTDATED).split(" ", 1))
        for mark in marks.splitlines()
        if mark.startswith(_OUTDATED)
    ]


def with_mark(marks: str, extra: Extra) -> str:
    """The marks once ``extra`` has been made. It has replaced any other of its kind."""
    others = [m for m in marks.splitlines() if m.removeprefix(_OUTDATED).split()[0] != extra.kind]
    return "\n".join([*others, extra.mark])


def chosen_extras(formats: str | Iterable[str], source: str, has_picture: bool) -> list[Extra]:
    kinds = [
        checked_format(name, source)
        for name in ([formats] if isinstance(formats, str) else formats)
    ]
    extras = [Extra(kind, source if kind == "odim" else "") for kind in dict.fromkeys(kinds)]
    return extras + [Extra(_PICTURE)] * has_picture


def make_extra(product: Location, extra: Extra) -> list[str]:
    """Returns the warnings."""
    with collected_warnings() as warned, computing_here():
        fields = open_product(product.url, storage_options=product.options)
        if extra.kind == _PICTURE:
            with _DRAWING:
                rf.plot.quicklook(fields).savefig(content := io.BytesIO(), format="png", dpi=80)
            extra.place(product).write(content.getvalue())
        else:
            write_radar_file(fields, extra.place(product), extra.kind, extra.source)
    return warned
