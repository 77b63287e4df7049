"""Images whose right answer is known."""

import numpy as np

from classicseg.core.volume import Volume

PAPER_LEVELS = np.array([37.0, 71.0, 93.0, 135.0, 153.0])
PAPER_SLICE = 62


def paper_phantom(seed=0, noise=8.0, size=128, shell=8, drift=1.0):
    """Garza-Jinich's stack: a ball and three hollow half balls, each drifting in its own way.

    The paper gives the levels in slice 62 and no sizes. Returns the volume, the true labels
    (1 to 5) and each class's level in each slice.
    """
    k, j, i = np.ogrid[:100, :size, :size]
    scale = size / 128

    def distance(ck, cj, ci):
        return np.sqrt((k - ck) ** 2 + (j / scale - cj) ** 2 + (i / scale - ci) ** 2)

    def bowl(centre, radius):
        return (np.abs(distance(*centre) - radius + shell / 2) <= shell / 2) & (k <= centre[0])

    truth = np.ones((100, size, size), np.uint8)
    truth[bowl((75, 64, 64), 60)] = 2
    truth[distance(60, 64, 90) <= 13] = 3
    truth[bowl((72, 44, 52), 20)] = 4
    truth[bowl((78, 85, 52), 20)] = 5
    along = np.arange(100) - PAPER_SLICE
    shapes = [0.08 * along, 4 * np.sin(along / 18), -0.15 * along, 0.2 * along, 0.12 * along]
    levels = PAPER_LEVELS[:, None] + drift * np.array(shapes)
    image = levels[truth - 1, k] + np.random.default_rng(seed).normal(0, noise, truth.shape)
    return Volume(np.rint(image).clip(0, 255).astype(np.uint8)), truth, levels


def dice(first, second):
    return (
        2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))
    )


# Round the bright block in slice 8, as a hand draws: inside two of its sides and outside the others.
ROUGH_CURVE = [
    (8, 9.5, 33.5),
    (8, 10.8, 43),
    (8, 9.5, 53.5),
    (8, 25, 54.4),
    (8, 39.4, 53.5),
    (8, 38.4, 43),
    (8, 39.4, 33.5),
    (8, 25, 32.6),
]


def blocks(seed=0, noise=5.0, matrix=None):
    """A small stack: background at 20, two separate blocks at 80 and one at 160, with true labels."""
    truth = np.ones((16, 48, 60), np.uint8)
    truth[2:14, 6:22, 6:24] = truth[2:14, 28:44, 6:24] = 2
    truth[3:13, 10:40, 34:54] = 3
    image = np.array([0, 20, 80, 160])[truth] + np.random.default_rng(seed).normal(
        0, noise, truth.shape
    )
    return Volume(image.astype(np.float32), np.eye(4) if matrix is None else matrix), truth


def fading_nuclei(seed=0):
    """Blurred balls with photon noise, 20 times dimmer at one end. Returns their centres too."""
    rng = np.random.default_rng(seed)
    shape = (30, 100, 100)
    lattice = np.mgrid[3:28:4, 12:100:25, 12:100:25].reshape(3, -1).T
    lattice[:, 1:] += 10 * (lattice[:, :1] % 8 == 3) - 5
    centres = lattice + rng.integers(-1, 2, lattice.shape)
    k, j, i = np.ogrid[: shape[0], : shape[1], : shape[2]]
    light = sum(
        np.exp(-((((k - ck) / 1.8) ** 2 + ((j - cj) / 5) ** 2 + ((i - ci) / 5) ** 2) ** 2))
        for ck, cj, ci in centres
    )
    image = rng.poisson(2 + light * 400 * 0.05 ** (k / shape[0]))
    return Volume(image.astype(np.uint16), np.diag([1e-3, 1e-3, 3e-3, 1])), centres


def oblique(seed=0, spacing=(0.8, 1.1, 2.5)):
    """A voxel-to-RAS matrix with a random rotation and origin."""
    rng = np.random.default_rng(seed)
    matrix = np.eye(4)
    matrix[:3, :3] = np.linalg.qr(rng.normal(size=(3, 3)))[0] * spacing
    matrix[:3, 3] = rng.uniform(-50, 50, 3)
    return matrix


def rician(array, noise, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, noise, (2, *array.shape))
    return np.hypot(array + real, imaginary).astype(np.float32)


def water_phantom(volume_mm3, spacing=(0.2, 0.2, 0.22), noise=8.0, seed=0):
    """A tilted ellipsoid of level 100 and known volume, with partial volume and Rician noise.

    Returns the image and each voxel's share of water. `spacing` is along i, j, k.
    """
    rng = np.random.default_rng(seed)
    radii = np.array([1.2, 1, 1 / 1.2]) * (3 * volume_mm3 / (4 * np.pi)) ** (1 / 3)
    size = np.array(spacing[::-1])
    shape = (2 * radii[0] / size).astype(int) + 12
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] / radii
    places = (np.moveaxis(np.indices(shape), 0, -1) - shape / 2 + rng.random(3)) * size @ turn
    within = (np.argwhere(np.ones((3, 3, 3))) - 1) / 3 * size @ turn
    share = sum(np.square(places + shift).sum(axis=-1) <= 1 for shift in within) / len(within)
    return Volume(rician(100 * share, noise, seed), np.diag([*spacing, 1])), share


def drawn(truth, axes, place=None):
    """Only the slices of `truth` through its centre, or through `place`, across the array axes."""
    place = np.rint(np.argwhere(truth).mean(axis=0)).astype(int) if place is None else place
    start = np.zeros(truth.shape, np.uint8)
    for axis in axes:
        plane = (slice(None),) * axis + (place[axis],)
        start[plane] = truth[plane]
    return start
