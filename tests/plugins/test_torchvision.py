import pickle

import numpy as np
import PIL.Image
import pytest
import torch
from scipy import ndimage
from torchvision import tv_tensors
from torchvision.transforms import v2

import deblur
from deblur.plugins.torchvision import Restore

SHARP = np.full((40, 48, 3), 40.0)
SHARP[10:28, 12:34] = 220, 150, 90
BLURRED = ndimage.gaussian_filter(SHARP, (1.5, 1.5, 0)).round().astype(np.uint8)
RESTORE = Restore("gaussian:1.5", noise=0.004, content="graphic")


@pytest.fixture(scope="module")
def expected():
    restored = deblur.restore(BLURRED, "gaussian:1.5", 0.004, "graphic", channel_axis=-1)
    assert np.std(restored - SHARP) < np.std(BLURRED - SHARP) / 2
    return torch.from_numpy(restored).permute(2, 0, 1)


def test_before_or_after_the_conversion_to_a_tensor(expected):
    for steps in ([RESTORE, v2.ToImage()], [v2.ToImage(), pickle.loads(pickle.dumps(RESTORE))]):
        result = v2.Compose(steps)(PIL.Image.fromarray(BLURRED))
        assert isinstance(result, tv_tensors.Image) and torch.equal(result, expected)


def test_masks_boxes_and_labels_pass_through(expected):
    rest = {
        "mask": tv_tensors.Mask(torch.ones(40, 48)),
        "boxes": tv_tensors.BoundingBoxes([[1, 2, 3, 4]], format="XYXY", canvas_size=(40, 48)),
        "labels": torch.tensor([3]),
    }
    image, others = RESTORE(torch.from_numpy(BLURRED).permute(2, 0, 1), rest)
    assert type(image) is torch.Tensor and torch.equal(image, expected)
    assert all(others[key] is value for key, value in rest.items())


def test_a_batch_of_floats():
    sharp, blurred = (torch.from_numpy(a / 255).float().permute(2, 0, 1)[:, None] for a in (SHARP, BLURRED))
    restored = RESTORE(blurred)
    assert restored.dtype == torch.float32 and restored.shape == (3, 1, 40, 48)
    assert (restored - sharp).norm() < (blurred - sharp).norm() / 2


def test_the_quality_reaches_the_restoration(expected):
    fast = Restore("gaussian:1.5", noise=0.004, content="graphic", quality="fast")(
        PIL.Image.fromarray(BLURRED)
    )
    wanted = deblur.restore(BLURRED, "gaussian:1.5", 0.004, "graphic", channel_axis=-1, quality="fast")
    np.testing.assert_array_equal(fast, wanted)
    assert not np.array_equal(fast, expected.permute(1, 2, 0))
