import numpy as np
import pytest
import scipy

from classicseg.imageops.labels import label_boxes


@pytest.mark.parametrize("seed", range(5))
def test_boxes_are_scipys(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 9, 3)
    labels = rng.integers(-1, 12, shape) * (rng.random(shape) < 0.3)
    boxes = enumerate(scipy.ndimage.find_objects(np.maximum(labels, 0)), 1)
    assert label_boxes(labels) == {value: box for value, box in boxes if box is not None}
