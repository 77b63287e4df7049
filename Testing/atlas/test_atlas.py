import numpy as np
import pytest

from classicseg import Volume, write_volume
from classicseg.atlas import build, groupwise
from classicseg.atlas.space import ANATOMY, NAMES, VOXEL
from classicseg.atlas.stored import ATLAS_FILE, head_atlas, read_atlas
from classicseg.registration.cosine import Elasticity
from Testing.support import heads
from Testing.support.phantoms import dice


def test_the_shipped_atlas_is_small_whole_and_of_a_human_size():
    atlas = head_atlas()
    assert ATLAS_FILE.stat().st_size < 2e6
    assert np.abs(atlas.probability(NAMES) - 1).max() < 0.05
    millilitres = {name: atlas.probability([name]).sum() * VOXEL**3 / 1000 for name in NAMES}
    assert 13 < millilitres["thalamus"] < 17 and 420 < millilitres["cerebral cortex"] < 520
    assert 1450 < (atlas.envelope < 0).sum() * VOXEL**3 / 1000 < 1650
    assert atlas.probability(NAMES[NAMES.index("thalamus") :])[atlas.envelope > 0].max() == 0


def test_the_command_builds_an_atlas_from_maps_in_any_pose(tmp_path, monkeypatch):
    monkeypatch.setattr(groupwise, "_AFFINE_BLURS", (4.0,))
    monkeypatch.setattr(groupwise, "_STAGES", ((2.0, 4.0, 2, Elasticity(30, 0.3, 2, gain=0.55)),))
    values = np.array([members[0] for members in ANATOMY.values()], np.int16)
    likeliest = Volume(values[head_atlas().percentages.argmax(axis=0)], np.diag([2, 2, 2, 1]))
    for name, degrees in (("a", (4, 0, 7)), ("b", (-4, 0, -7))):
        write_volume(heads.turned(likeliest, degrees, order=0), tmp_path / f"{name}.nrrd")
    maps = [str(path) for path in tmp_path.glob("*.nrrd")]
    assert build.main([*maps, "-o", str(tmp_path / "atlas.npz")]) == 0
    built = read_atlas(tmp_path / "atlas.npz")
    white = built.probability(["cerebral white matter"])
    assert dice(white > 0.7, white > 0.3) > 0.8  # The maps agree with each other.
    assert (built.envelope < 0).sum() == pytest.approx((head_atlas().envelope < 0).sum(), rel=0.05)


def test_a_map_of_the_brain_alone_is_refused(tmp_path, capsys):
    write_volume(Volume(np.full((9, 9, 9), 3, np.uint8)), tmp_path / "brain.nrrd")
    assert build.main([str(tmp_path / "brain.nrrd"), "-o", str(tmp_path / "atlas.npz")]) == 2
    assert "not a whole-head label map" in capsys.readouterr().err
