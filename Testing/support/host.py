"""A headless Slicer: the real MRML libraries of `slicer-core`, without the application."""

import numpy as np
import slicer
import vtk


class Host:
    """A scene with the module logics that saving and loading it need."""

    def __init__(self, folder):
        self.folder = folder
        self.scene = slicer.vtkMRMLScene()
        self.application = slicer.vtkSlicerApplicationLogic()
        self.application.SetMRMLScene(self.scene)
        self.application.SetTemporaryPath(str(folder))
        cache = slicer.vtkCacheManager()
        cache.SetRemoteCacheDirectory(str(folder / "cache"))
        manager = slicer.vtkDataIOManager()
        manager.SetCacheManager(cache)
        self.scene.SetDataIOManager(manager)
        self.scene.SetCacheManager(cache)
        self.logics = {
            "Volumes": slicer.vtkSlicerVolumesLogic(),
            "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
            "Markups": slicer.vtkSlicerMarkupsLogic(),
            "Tables": slicer.vtkSlicerTablesLogic(),
            "Plots": slicer.vtkSlicerPlotsLogic(),
            "Transforms": slicer.vtkSlicerTransformLogic(),
        }
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self.application)
            logic.SetMRMLScene(self.scene)
            self.application.SetModuleLogic(name, logic)

    def add(self, class_name, name=""):
        return self.scene.AddNewNodeByClass(class_name, name)

    def add_volume(self, volume, name="Scan", class_name="vtkMRMLScalarVolumeNode"):
        node = self.add(class_name, name)
        slicer.util.updateVolumeFromArray(node, volume.array)
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(volume.ijk_to_ras))
        return node

    def add_transform(self, transform):
        """From a 4x4 array or any VTK transform."""
        if isinstance(transform, np.ndarray):
            node = self.add("vtkMRMLLinearTransformNode")
            node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(transform))
        else:
            node = self.add("vtkMRMLTransformNode")
            node.SetAndObserveTransformFromParent(transform)
        return node

    def add_segments(self, labels, name="Drawn"):
        """A segmentation made by Slicer's own import, not by the code under test."""
        labelmap = self.add_volume(labels, class_name="vtkMRMLLabelMapVolumeNode")
        node = self.add("vtkMRMLSegmentationNode", name)
        assert self.logics["Segmentations"].ImportLabelmapToSegmentationNode(labelmap, node)
        self.scene.RemoveNode(labelmap)
        return node

    def segment_array(self, node, segment_id, reference):
        """One segment on a volume node's grid, by Slicer's own export, which applies transforms."""
        labelmap = self.add("vtkMRMLLabelMapVolumeNode")
        ids = vtk.vtkStringArray()
        ids.InsertNextValue(segment_id)
        assert self.logics["Segmentations"].ExportSegmentsToLabelmapNode(
            node, ids, labelmap, reference, slicer.vtkSegmentation.EXTENT_REFERENCE_GEOMETRY
        )
        array = slicer.util.arrayFromVolume(labelmap) > 0
        self.scene.RemoveNode(labelmap)
        return array

    def node_ids(self):
        return [self.scene.GetNthNode(n).GetID() for n in range(self.scene.GetNumberOfNodes())]

    def open(self, path):
        assert self.scene.ReadFromMRB(str(path), True)

    def reloaded(self):
        """Another host that has opened this one's saved scene."""
        path = self.folder / "scene.mrb"
        assert self.scene.WriteToMRB(str(path))
        other = Host(self.folder)
        other.open(path)
        return other


def names(node):
    segmentation = node.GetSegmentation()
    return [segmentation.GetSegment(one).GetName() for one in segmentation.GetSegmentIDs()]


def labels_of(host, node, owner, reference):
    ids = [one for one in node.GetSegmentation().GetSegmentIDs() if f".{owner}." in one]
    return sum(int(one.split(".")[-1]) * host.segment_array(node, one, reference) for one in ids)


def bend(stretch=1.0):
    """A non-linear transform: from the world to a node, it is a stretch with a bulge."""
    corners = np.argwhere(np.ones((2, 2, 2))) * 200.0 - 70
    source, target = vtk.vtkPoints(), vtk.vtkPoints()
    for point in corners:
        source.InsertNextPoint(point)
        target.InsertNextPoint(point / [stretch, 1, 1])
    source.InsertNextPoint(30, 24, 8)
    target.InsertNextPoint(30 / stretch, 29, 8)
    transform = vtk.vtkThinPlateSplineTransform()
    transform.SetBasisToR()
    transform.SetSourceLandmarks(source)
    transform.SetTargetLandmarks(target)
    return transform
