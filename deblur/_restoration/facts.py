"""What the numerical code needs to know about a page, besides its pixels."""

from typing import Any

import numpy as np

from deblur._io.picture import Page


def visible(page: Page) -> np.ndarray | None:
    """Return which pixels are data, or None if all are. What lies under full transparency is not."""
    return None if page.alpha is None or page.alpha.min() > 0 else page.alpha > 0


def facts(page: Page, full_scale: float) -> dict[str, Any]:
    """Return the keywords that `make_plan` and `estimate_blur` share."""
    table = page.metadata.jpeg_table
    return {"full_scale": full_scale, "limits": page.limits, "valid": visible(page), "jpeg_table": table}
