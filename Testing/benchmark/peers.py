"""Other tools, each run as ``python -m Testing.benchmark.peers NAME ARGUMENTS``."""

import sys


def brainextractor(image, output):
    import nibabel
    from brainextractor import BrainExtractor

    extractor = BrainExtractor(img=nibabel.load(image))
    extractor.run()
    extractor.save_mask(output)


def ants(image, mask, output):
    """N4, then Atropos. It is given a brain mask; a few bright voxels would take a class unless clipped."""
    import ants
    import numpy as np

    scan, brain = ants.image_read(image), ants.image_read(mask)
    scan = scan.new_image_like(
        np.minimum(scan.numpy(), np.percentile(scan.numpy()[brain.numpy() > 0], 99.5))
    )
    flat = ants.n4_bias_field_correction(scan, brain)
    classes = ants.atropos(flat, brain, i="kmeans[3]", m="[0.1,1x1x1]", c="[5,0]")
    ants.image_write(classes["segmentation"], output)


def vote(image, *atlases):
    """ANTs SyN from each (scan, labels) pair, then a majority vote."""
    import ants
    import numpy as np

    scan, votes = ants.image_read(image), []
    for moving, labels in zip(atlases[::2], atlases[1::2], strict=True):
        transforms = ants.registration(scan, ants.image_read(moving), "SyN")["fwdtransforms"]
        votes.append(
            ants.apply_transforms(scan, ants.image_read(labels), transforms, "genericLabel").numpy()
        )
    counts = [sum(other == one for other in votes) for one in votes]
    return np.take_along_axis(np.array(votes), np.argmax(counts, axis=0)[None], 0)[0]


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
