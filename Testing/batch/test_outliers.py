import numpy as np

from classicseg.batch.summary import CaseResult, with_outliers
from classicseg.measure.volumes import SegmentVolume


def cohort(volumes):
    return [
        CaseResult(
            name=f"case {n}",
            **dict.fromkeys(("image", "mask", "output", "picture")),
            notes=(),
            columns=(),
            skipped=False,
            status="ok",
            volumes=tuple(
                SegmentVolume(k, f"s{k}", 1, v, v / 1000, False) for k, v in enumerate(own)
            ),
        )
        for n, own in enumerate(volumes)
    ]


def test_many_segments_flag_few_sound_cases_and_still_a_wrong_one():
    flagged = []
    for seed in range(10):
        volumes = 4000 * np.random.default_rng(seed).lognormal(0, 0.12, (10, 31))
        volumes[0, 7] /= 3
        wrong, *sound = (case.status == "outlying" for case in with_outliers(cohort(volumes)))
        assert wrong
        flagged += sound
    assert np.mean(flagged) < 0.05
