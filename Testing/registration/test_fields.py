import numpy as np
import pytest

from classicseg.registration.fields import carried, field_through
from classicseg.registration.sampling import sample_vectors

ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


def test_a_field_through_landmarks_carries_them_back():
    anchors = 25 + 10 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    found = (anchors - 25) * [1.4, 0.9] + [27, 24]
    field = field_through(found, anchors, (50, 50))
    assert found + sample_vectors(field, found) == pytest.approx(anchors, abs=0.6)
    assert carried(anchors, field) == pytest.approx(found, abs=0.8)
