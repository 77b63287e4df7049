from itertools import product

import numpy as np
import pytest

from classicseg import DenoiseParameters, InputError, Volume, denoise, estimate_noise
from classicseg.core.progress import silent
from classicseg.denoising.adaptive_filter import adaptive_filter, whole_window
from classicseg.denoising.kernels import (
    MARGIN,
    PAIRS,
    graded_kernel,
    paper_kernel,
    structure_tensor,
)
from classicseg.imageops.resample import labels_on_grid
from Testing.support.phantoms import blocks, rician, water_phantom
from Testing.support.scans import restored


def test_noise_comes_from_a_rayleigh_background_or_else_from_tissue():
    image, fraction = water_phantom(316, noise=8)
    found = estimate_noise(image)
    assert (found.deviation, found.source) == (pytest.approx(8, rel=0.02), "background")
    for other in (
        image.array * (fraction > 0.5),
        100 * fraction + np.random.default_rng(0).normal(0, 8, fraction.shape),
    ):
        found = estimate_noise(image.with_array(other))
        assert (found.deviation, found.source) == (pytest.approx(8, rel=0.2), "tissue")


@pytest.mark.parametrize("shape", [(24, 24, 24), (1, 128, 128)])
@pytest.mark.parametrize("contrast", [0, 5, 10, 20, 100])
def test_the_noise_estimate_is_unbiased_at_any_contrast(shape, contrast):
    array = np.random.default_rng(contrast).normal(100, 5, shape)
    array[:, 6:] += contrast
    assert estimate_noise(Volume(array)).deviation == pytest.approx(5, rel=0.05)


def test_no_other_width_leaves_a_clearly_lower_error():
    image, fraction = water_phantom(156)

    def error(**settings):
        found = denoise(image, DenoiseParameters(**settings)).image.array
        return np.sqrt(np.square(found - 100 * fraction)[fraction > 0.2].mean())

    assert error() < 1.02 * min(error(width=width) for width in (0.8, 1.2, 2, 3))


def test_tiles_and_blank_ends_do_not_change_the_image(monkeypatch):
    image, steps = np.zeros((9, 14, 40), "f4"), np.ones(3)
    image[2:6, 3:9, 12:25] = np.random.default_rng(0).normal(1, 1, (4, 6, 13))
    settings = (steps, graded_kernel, 1.6, whole_window(image.shape), silent)
    ends_varied = image.copy()
    ends_varied[..., [0, -1]] = 1
    expected = adaptive_filter(ends_varied, *settings)[..., 4:-4]
    monkeypatch.setattr("classicseg.denoising.adaptive_filter._TILE", (4, 5, 16))
    monkeypatch.setattr("classicseg.denoising.adaptive_filter._RUN_WEIGHTS", 2000)
    assert adaptive_filter(image, *settings)[..., 4:-4] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kernel", [graded_kernel, paper_kernel])
def test_the_filter_is_equation_1_voxel_by_voxel(kernel):
    image = np.random.default_rng(0).normal(size=(18, 5, 6)).astype("f4") + 6 * (np.arange(6) > 2)
    image, steps = image.astype("f4"), np.array([2.0, 1, 1.5])
    padded = np.pad(image, MARGIN, "edge")
    forms = kernel(*structure_tensor(padded, steps), 1.6)
    offsets = np.array(list(product(range(-2, 3), repeat=3)))
    literal = np.empty_like(image)
    for voxel in np.ndindex(image.shape):
        form = np.empty((3, 3))
        for (a, b), entry in zip(PAIRS, forms[:, voxel[0], voxel[1], voxel[2]], strict=True):
            form[a, b] = form[b, a] = entry
        weights = np.exp(-0.5 * np.einsum("na,ab,nb->n", offsets * steps, form, offsets * steps))
        literal[voxel] = np.average(padded[tuple((offsets + voxel + MARGIN).T)], weights=weights)
    found = adaptive_filter(image, steps, kernel, 1.6, whole_window(image.shape), silent)
    assert found == pytest.approx(literal, abs=1e-4)


def test_the_tensor_of_a_ramp_is_in_physical_directions_on_anisotropic_voxels():
    steps, slope = np.array([3.0, 1, 2]), np.array([1.0, 2, -1])
    ramp = np.moveaxis(np.indices((8, 8, 8)), 0, -1) * steps @ slope
    tensor, squared = structure_tensor(ramp.astype("f4"), steps)
    assert tensor[:, 1, 1, 1] == pytest.approx([slope[a] * slope[b] for a, b in PAIRS], abs=1e-4)
    assert squared == pytest.approx(6, abs=1e-4)


@pytest.mark.parametrize("kernel", ["graded", "paper"])
@pytest.mark.parametrize("spacing", [(0.2, 0.2, 0.2), (0.2, 0.2, 0.6)])
def test_the_error_falls_in_homogeneous_regions_and_at_edges(kernel, spacing):
    image, fraction = water_phantom(156, spacing)
    errors = np.square(
        denoise(image, DenoiseParameters(kernel=kernel)).image.array - 100 * fraction
    )
    assert np.sqrt(errors[fraction == 1].mean()) < 3
    assert np.sqrt(errors[(fraction > 0.3) & (fraction < 1)].mean()) < 8


def test_storage_scale_and_threads_do_not_matter_and_nan_stays_put(monkeypatch):
    volume, _ = blocks()
    volume.array[8, 12, 12] = np.nan
    expected = denoise(volume)
    assert np.argwhere(np.isnan(expected.image.array)).tolist() == [[8, 12, 12]]
    assert expected.image.array[7:10, 11:14, 13] == pytest.approx(80, abs=3)
    monkeypatch.setenv("CLASSICSEG_THREADS", "3")
    found = labels_on_grid(
        denoise(restored(volume.with_array(volume.array * 100 - 3000))).image, volume
    )
    assert (found + 3000) / 100 == pytest.approx(expected.image.array, abs=0.01, nan_ok=True)


def test_a_clean_image_is_left_alone_and_a_single_slice_is_filtered():
    volume, _ = blocks(noise=0)
    assert denoise(volume).image.array == pytest.approx(volume.array, abs=0.1)
    plane = volume.array[8:9]
    assert np.std(denoise(Volume(rician(plane, 5))).image.array - plane) < 3


def test_a_constant_image_is_refused():
    with pytest.raises(InputError, match="constant"):
        denoise(Volume(np.ones((5, 5, 5))))
