"""The error that `denoise` leaves, and that of the noise estimate."""

import numpy as np
import SimpleITK as sitk

from classicseg import DenoiseParameters, Volume, denoise, estimate_noise, read_volume
from Testing.benchmark.tools import row, target
from Testing.support.phantoms import rician, water_phantom
from Testing.support.scans import DATA

WHITE_MATTER = 145  # BrainWeb's grey level, of which its noise is a percentage
WIDTHS = (1.0, 1.3, 2.0, 2.5)


def noisy_images():
    """Each image's name, the image, and its voxels without noise."""
    fine, coarse, noisy, brain = (
        read_volume(DATA / "brainweb" / f"{name}.nii.gz")
        for name in ("t1_1mm_pn0_rf20", "t1_2mm_pn0_rf20", "t1_2mm_noisy", "mask_2mm")
    )
    for size, clean, percents in ((1, fine, (1, 3, 5, 9, 15)), (2, coarse, (3, 9))):
        for percent in percents:
            image = clean.with_array(rician(clean.array, WHITE_MATTER * percent / 100))
            yield f"{size} mm, {percent}% noise", image, clean.array
    # The two files are on different grey scales.
    scale = noisy.array[brain.array > 0].mean() / coarse.array[brain.array > 0].mean()
    yield "2 mm, as given", noisy, coarse.array * scale
    image, fraction = water_phantom(316)
    yield "Water phantom", image, 100 * fraction


def error(array, truth):
    return float(np.sqrt(np.mean(np.square(array - truth.astype(float))[truth > 20])))


def filtered_error(image, truth, **settings):
    return error(denoise(image, DenoiseParameters(**settings)).image.array, truth)


def diffused(image, conductance):
    source = sitk.GetImageFromArray(image.array.astype(np.float32))
    result = sitk.GradientAnisotropicDiffusion(source, 0.0625, conductance, 1, 5)
    return sitk.GetArrayFromImage(result)


def denoising():
    """BrainWeb and a phantom with Rician noise; the error is the root mean square in the object"""
    for name, image, truth in noisy_images():
        ours = filtered_error(image, truth)
        theirs = min(error(diffused(image, conductance), truth) for conductance in (1, 2, 3))
        row(name, noisy=error(image.array, truth), filtered=ours, best_ITK=theirs)
        target("  Error over ITK's", ours / theirs, at_most=1)


def denoising_width():
    """the same errors at the default width and at others"""
    for name, image, truth in noisy_images():
        errors = {f"at {width}:": filtered_error(image, truth, width=width) for width in WIDTHS}
        row(name, default=filtered_error(image, truth), **errors)


def noise_estimate():
    """the estimate over the true deviation"""
    for name, image, truth in noisy_images():
        noise = estimate_noise(image)
        row(name, ratio=noise.deviation / error(image.array, truth), source=noise.source)
    for shape in ((12, 12, 12), (64, 64, 64), (1, 128, 128)):
        noise = estimate_noise(Volume(np.random.default_rng(0).normal(100, 5, shape)))
        row(f"Featureless {shape}", ratio=noise.deviation / 5, source=noise.source)


SECTIONS = {section.__name__: section for section in (denoising, denoising_width, noise_estimate)}
