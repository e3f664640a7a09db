import numpy as np
import pytest
import skimage.data
from pictures import blurred, psnr

import deblur
from deblur._restoration import tiles
from deblur._restoration.tiles import Box


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "WHOLE", 0)
    monkeypatch.setattr(tiles, "SIDE", 64)


def assemble(region, rows, parts):
    result, writes = np.zeros((2, 400, 500, 1))
    for box, part in tiles.join(rows, iter(parts)):
        result[box.slices] = part
        writes[box.slices] += 1
    assert writes.sum() == region.area
    assert (writes[region.slices] == 1).all()
    return result[region.slices]


@pytest.mark.parametrize("region", [Box(0, 0, 500, 400), Box(13, 7, 257, 129), Box(0, 399, 500, 1)])
def test_tiles_that_agree_join_exactly(small_tiles, region):
    picture = np.random.default_rng(0).random((400, 500, 1))
    rows = tiles.cut(Box(0, 0, 500, 400), region, margin=20)
    parts = [
        picture[tile.window.slices][tile.kept.inside(tile.window).slices] for row in rows for tile in row
    ]
    assert len(parts) > 1
    np.testing.assert_array_equal(assemble(region, rows, parts), picture[region.slices])


def test_tiles_that_disagree_fade_into_each_other(small_tiles):
    frame, rng = Box(0, 0, 500, 400), np.random.default_rng(0)
    rows = tiles.cut(frame, frame, margin=20)
    parts = [np.full((tile.kept.height, tile.kept.width, 1), rng.random()) for row in rows for tile in row]
    result = assemble(frame, rows, parts)
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) <= 1 / (2 * tiles.FEATHER)


def test_tiles_leave_no_seam_and_workers_no_trace(monkeypatch):
    scene = skimage.data.camera()[50:306, 130:386] / 255
    picture = blurred(scene, noise=0.01)
    whole = deblur.restore(picture, "box:5", workers=1)
    np.testing.assert_array_equal(deblur.restore(picture, "box:5", workers=2), whole)
    monkeypatch.setattr(tiles, "WHOLE", 0)
    monkeypatch.setattr(tiles, "SIDE", 64)
    tiled = deblur.restore(picture, "box:5", workers=1)
    np.testing.assert_array_equal(deblur.restore(picture, "box:5", workers=3), tiled)
    assert not np.array_equal(tiled, whole)
    assert abs(psnr(tiled, scene) - psnr(whole, scene)) < 0.05
    border = np.zeros(scene.shape, bool)
    border[120:136] = border[:, 120:136] = True
    assert psnr(tiled[border], scene[border]) > psnr(whole[border], scene[border]) - 0.05
