import threading

import numpy as np
import pytest
from PIL import Image
from skimage import data

from deblur._estimation.blur.estimate import WEAK, BlurEstimate
from deblur._estimation.blur.score import DO_NOTHING, ScoredKernel
from deblur._pipeline import study
from deblur._psf.psf import Psf
from deblur._psf.reading import read_psf
from deblur._web.routes import Viewer
from deblur._web.server import serving
from deblur._web.steering import Given
from scripts.browsing import chromium
from tests.support.pictures import blurred, shapes, to_bytes

DISK = Psf.named("disk", 5.5)


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def serve():
    """Start a server as `deblur view [PICTURE] [--psf BLUR] [--axes AXES]` would, and return its address."""
    servers = []

    def start(picture=None, psf=None, axes=None):
        viewer = Viewer(Given((psf,), read_psf(psf), axes) if psf else Given(axes=axes))
        if picture:
            with picture.open("rb") as file:
                viewer.open(file, picture.name)
        servers.append(serving(viewer))
        return servers[-1].__enter__()

    yield start
    for server in servers:
        server.__exit__(None, None, None)


@pytest.fixture
def page(browser):
    """A tab, which fails the test if a script fails or anything is fetched from elsewhere."""
    context = browser.new_context(viewport={"width": 1200, "height": 900}, reduced_motion="reduce")
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    page, errors, addresses = context.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: addresses.append(request.url))
    yield page
    context.close()
    assert not errors
    assert all(address.removeprefix("blob:").startswith("http://127.0.0.1:") for address in addresses)


@pytest.fixture
def photo(tmp_path):
    """Coloured shapes of 160×120 under a horizontal streak of 11 pixels."""
    scene = np.dstack([shapes(120, 160), shapes(120, 160) ** 2, 1 - shapes(120, 160)])
    path = tmp_path / "photo.png"
    Image.fromarray(to_bytes(blurred(scene, np.ones((1, 11)) / 11, 0.005))).save(path, dpi=(300, 300))
    return path


@pytest.fixture
def small(tmp_path):
    """A grey photograph of 80×64 under a disc of 5.5 pixels. Its plan takes less time than a drawing's."""
    path = tmp_path / "small.png"
    Image.fromarray(to_bytes(blurred(data.camera()[100:164, 200:280] / 255, DISK.kernel, 0.005))).save(
        path, dpi=(300, 300)
    )
    return path


@pytest.fixture
def listed(monkeypatch):
    """Put a fixed list in the place of the blind estimator, which waits while the returned event is clear.

    The list has a disc twice, a shake of 13 pixels and no blur. Any other size than `small` shows no blur.
    """
    path = np.zeros((13, 13))
    path[6, :7] = path[np.arange(6, -1, -1), np.arange(6, 13)] = 1 / 13
    blurs = (DISK, Psf.named("disk", 5.5), Psf(path, "shake"))
    ranked = (*(ScoredKernel(psf, str(n), 3 - n) for n, psf in enumerate(blurs)), DO_NOTHING)
    may_answer = threading.Event()

    def find_blur(inspection, request, context):
        may_answer.wait()
        is_whole = inspection.observation.shape == (64, 80)
        return BlurEstimate(ranked if is_whole else ranked[-1:], 0.005, 0.5, (WEAK,))

    monkeypatch.setattr(study, "find_blur", find_blur)
    may_answer.set()
    yield may_answer
    may_answer.set()
