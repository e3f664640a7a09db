"""The records of one frame of a stack, rewritten so that it can be a file of its own."""

import re
from collections.abc import Sequence
from dataclasses import replace

from deblur._io.formats import ome_planes
from deblur._io.formats.tiff_records import IMAGEJ_TAGS, Layout
from deblur._io.picture import Page
from deblur._util.optics import MICROMETRE

_OF_THE_STACK = re.compile(r"(images|channels|slices|frames|hyperstack|finterval|fps|loop)=.*")


def without_frames(pages: Sequence[Page], first: Page) -> list[Page]:
    """Return the pages of a frame, whose places no longer name the time. `first` begins the stack."""
    sides = {
        axis: 1 + max(dict(page.metadata.place)[axis] for page in pages)
        for axis, _ in pages[0].metadata.place
    }
    if "npy" in first.metadata.native:
        native = {"npy": first.metadata.native["npy"] | {"stack": tuple(sides.values())}}
        return [replace(page, metadata=replace(page.metadata, native=native)) for page in pages]
    if (layout := first.metadata.native.get("tiff")) is None:
        return list(pages)
    metadata, text = first.metadata, layout.description
    is_ome = ome_planes.is_ome(text)
    if is_ome:
        metadata = replace(metadata, lost=(*metadata.lost, "OME record, which describes all the frames"))
    if (is_ome or text.startswith("ImageJ") or sides) and set(sides) <= set("CZ"):
        pages = sorted(pages, key=lambda page: sorted(page.metadata.place, reverse=True))  # C runs fastest
        lines = text.splitlines() if text.startswith("ImageJ") else ["ImageJ=1.11a"]
        lines = [line for line in lines if not _OF_THE_STACK.fullmatch(line)]
        if is_ome and (optics := metadata.optics).pixel and optics.unit == MICROMETRE:
            lines += ["unit=micron", *([f"spacing={optics.step}"] if optics.step else [])]
            metadata = replace(
                metadata, resolution=(1 / optics.pixel, 1 / (optics.pixel_y or optics.pixel)), physical=False
            )
            layout = replace(layout, unit=Layout.unit)
        counts = {"images": len(pages), "channels": sides.get("C", 1), "slices": sides.get("Z", 1)}
        lines[1:1] = [f"{name}={count}" for name, count in counts.items() if count > 1]
        text = "\n".join([*lines, *(["hyperstack=true"] if sides else []), ""])
    elif is_ome or text.startswith(("ImageJ", "{", "shape=")):
        text = ""
    tags = tuple(tag for tag in layout.tags if tag[0] not in IMAGEJ_TAGS)

    def page_at(number: int, page: Page) -> Page:
        own = replace(layout, directory=number, description="" if number else text, tags=tags)
        return replace(
            page,
            metadata=replace(
                metadata, native={"tiff": own}, place=page.metadata.place, optics=page.metadata.optics
            ),
        )

    return [page_at(number, page) for number, page in enumerate(pages)]
