"""What ``deblur restore`` prints of its results: the JSON, the closing lines and the summary."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from deblur._cli import pictures
from deblur._cli.common import print_json
from deblur._util.boxes import Box

if TYPE_CHECKING:
    from deblur._batch.files import Restored
    from deblur._pipeline.options import RestoreOptions

JSON_FORMAT = 2


def record_of(restored: "Restored", options: "RestoreOptions", seconds: float) -> dict[str, Any]:
    """Return the JSON of one file."""
    from deblur._pipeline.record.words import describe
    from deblur._psf.psf import PsfRequest

    pages = [
        {
            "psf": None if options.model else report.psf.text,
            "confident": report.estimate.confident if report.estimate else None,
            "confidence": report.estimate.confidence if report.estimate else None,
            "unchanged": report.plan is None,
            "noise": report.noise,
            "content": report.plan.content if report.plan else None,
            "quality": report.plan.quality if report.plan else None,
            "gain": camera.gain if (camera := report.plan and report.plan.camera) else None,
            "background": camera.background if camera else None,
            "width": page.pixels.shape[1],
            "height": page.pixels.shape[0],
            "record": describe(report, options),
            "check": restored.checks[number].as_json() if restored.checks else None,
        }
        for number, (page, report) in enumerate(restored.pages)
    ]
    is_known = (
        options.model or (options.like and options.like.blurs) or (options.combine and options.combine.psfs)
    )
    is_pinned = options.like and any(pins for *_, pins in options.like.pages)
    unchanged = not options.combine and all(page["unchanged"] for page in pages)
    return {
        "input": str(restored.job.source),
        "output": str(restored.job.target),
        "status": "unchanged" if unchanged else "restored",
        **pages[0],
        "unchanged": unchanged,
        "copied": restored.is_copy,
        "psf_estimated": isinstance(options.psf, PsfRequest) and not is_known,
        "noise_estimated": options.noise is None and pages[0]["noise"] is not None and not is_pinned,
        "strength": options.strength,
        "method": options.method,
        "prior": options.prior,
        "model": options.model and options.model.name,
        "crop": options.crop and options.crop.xywh,
        "region": options.region.xywh
        if isinstance(options.region, Box)
        else options.region and str(options.region.file or "recorded"),
        "mask": options.mask and str(options.mask.file or "recorded"),
        "frames": restored.frames,
        "pages": pages,
        "seconds": seconds,
        **pictures.json_notes([*getattr(options.psf, "notes", ()), *restored.notes]),
    }


def closing_line(record: dict[str, Any]) -> str:
    """Return the line that says how a file was restored."""
    from deblur._io.images import format_for
    from deblur._pipeline.options import EACH_ITS_OWN

    pages = record["pages"]

    def distinct(key: str) -> list[Any]:
        return list(dict.fromkeys(page[key] for page in pages if page[key] is not None))

    blurs, noises = distinct("psf"), distinct("noise")
    parts = [f"{len(pages)} pages"] if len(pages) > 1 else []
    if record["frames"]:
        parts.append(f"{sum(not frame['left_out'] for frame in record['frames'])} frames")
    if record["model"]:
        parts.append(f"--model {record['model']}")
    elif record["frames"] and blurs == [EACH_ITS_OWN]:
        parts.append("a blur for each" + (" (estimated)" if record["psf_estimated"] else ""))
    elif blurs == ["none"] and record["psf_estimated"]:
        parts.append("no blur found")
    else:
        listed = " / ".join(blurs if len(blurs) <= 3 else [*blurs[:3], "…"])
        parts.append(f"--psf {listed} (estimated)" if record["psf_estimated"] else f"--psf {listed}")
    if noises:
        span = " to ".join(dict.fromkeys(f"{noise:.2g}" for noise in (min(noises), max(noises))))
        parts.append(f"noise {span} (estimated)" if record["noise_estimated"] else f"noise {span}")
    is_lossy = format_for(Path(record["output"])) == "jpeg" and not record["copied"]
    if record["unchanged"]:
        parts.append("not sharpened" if is_lossy else "pixels unchanged")
    elif not record["model"]:
        parts += [*distinct("content"), *(f"{quality} quality" for quality in distinct("quality"))]
    return f"Wrote {record['output']}: {', '.join(parts)}, {record['seconds']:.1f} s"


def summarise(records: Sequence[dict[str, Any]], seconds: float, *, as_json: bool) -> int:
    """Print how many files ended in each way, and return the exit status."""
    tally = Counter(record["status"] for record in records)
    counts = {status: tally[status] for status in ("restored", "unchanged", "skipped", "failed")}
    if as_json:
        print_json({"format": JSON_FORMAT, **counts, "seconds": seconds, "files": records})
    else:
        done = "{restored} restored, {unchanged} unchanged" if counts["unchanged"] else "{restored} restored"
        click.echo(
            f"{done}, {{skipped}} skipped as finished, {{failed}} failed, in {seconds:.1f} s".format(**counts)
        )
    return 1 if counts["failed"] else 0
