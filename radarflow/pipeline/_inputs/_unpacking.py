"""Inputs that cannot be read where they lie: members of tars and zips, and files without ranges."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from radarflow._errors import SettingsError
from radarflow._storage import bundles
from radarflow._storage.bundles import Bundle
from radarflow._storage.location import Location
from radarflow._storage.members import Member, Members, Scratch
from radarflow._storage.stream import opened
from radarflow.pipeline._inputs._search import Found, Packed, Search
from radarflow.pipeline._runner._fingerprint import file_of, files_in

_SCRATCH = ".radarflow-unpacked"


@contextmanager
def scratch_in(folder: Location | None) -> Iterator[Scratch]:
    """In a folder that the workers see. Without one, it is for this machine alone."""
    with ExitStack() as stack:
        folder = folder or Location.of(stack.enter_context(tempfile.TemporaryDirectory()))
        yield stack.enter_context(closing(Scratch(folder / _SCRATCH)))


def member_urls(found: Found) -> list[str]:
    return [file_of(found.source, name).url for name in files_in(found.source)]


@contextmanager
def readable(found: Found, scratch: Scratch) -> Iterator[Location]:
    """The input under its own name, where any worker can read ranges of it."""
    source = found.source
    if found.error:
        raise found.error
    if found.bundle:
        with found.bundle.opened(member_urls(found)) as members:
            yield members.at(source.url)
        return
    files = files_in(source) if source.is_http else {}
    if not files or file_of(source, max(files, key=files.__getitem__)).whole_file() is None:
        yield source
        return
    copies: dict[str, Member] = {}
    copy = Members(copies).at(str(source))
    try:
        for name, file in files.items():
            pieces = scratch.store(opened(file_of(source, name), file.size, 1 << 20))
            size = sum(piece.size for piece in pieces)
            copies[file_of(copy, name).url] = Member(file._replace(size=size), pieces)
        yield copy
    finally:
        scratch.remove(piece for member in copies.values() for piece in member.pieces or ())


def volumes_at(place: Location, search: Search, scratch: Scratch) -> Iterator[Found]:
    for item in search.find([place]):
        if isinstance(item, Packed):
            (bundle := Bundle(item.source, item.file, scratch)).scan()
            yield from search.inside(item, bundle)
        else:
            yield item


@contextmanager
def one_input(place: Location, search: Search, folder: Location) -> Iterator[Location]:
    """``place`` as ``readable`` gives it, if it is one volume. ``folder`` takes any copy."""
    is_packed = any(map(bundles.SUFFIX.search, str(place).split("/")))
    if not (is_packed or place.is_http):
        yield place
        return
    with scratch_in(folder) as scratch:
        found = list(volumes_at(place, search, scratch)) if is_packed else []
        if len(found) > 1:
            raise SettingsError(
                f"{place} holds {len(found)} volumes; give it to batch, or name one, such as "
                f"{found[0].source}"
            )
        with readable(found[0] if found else Found(place, place.name), scratch) as source:
            yield source
