"""Slice and 3D views on Slicer's own displayable managers. Only pictures need OpenGL."""

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

SIZE = 400


class _View:
    def __init__(self, host, node, factory, managers, style):
        self.node = node
        self.renderer = vtk.vtkRenderer()
        self.window = vtk.vtkRenderWindow()
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(SIZE, SIZE)
        self.window.SetMultiSamples(0)
        self.window.AddRenderer(self.renderer)
        self.interactor = vtk.vtkGenericRenderWindowInteractor()
        self.interactor.SetRenderWindow(self.window)
        self.interactor.EnableRenderOff()
        self.interactor.SetInteractorStyle(vtk.vtkInteractorStyleUser())
        factory.SetMRMLApplicationLogic(host.application)
        for name in managers:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        self.managers = factory.InstantiateDisplayableManagers(self.renderer)
        self.managers.UnRegister(None)
        self.managers.SetMRMLDisplayableNode(node)
        self.style = style
        style.SetDisplayableManagers(self.managers)
        style.SetInteractor(self.interactor)

    def picture(self):
        """RGB bytes."""
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter()
        grab.SetInput(self.window)
        grab.ReadFrontBufferOff()
        grab.Update()
        pixels = numpy_support.vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars())
        return pixels.reshape(SIZE, SIZE, 3)[::-1].copy()


class SliceView(_View):
    def __init__(self, host, name, orientation):
        self.logic = slicer.vtkMRMLSliceLogic()
        self.logic.SetMRMLApplicationLogic(host.application)
        self.logic.SetMRMLScene(host.scene)
        node = self.logic.AddSliceNode(name)
        node.SetDefaultOrientation(orientation)
        node.SetOrientation(orientation)
        self.logic.ResizeSliceNode(SIZE, SIZE)
        host.application.GetSliceLogics().AddItem(self.logic)
        style = slicer.vtkMRMLSliceViewInteractorStyle()
        style.SetSliceLogic(self.logic)
        managers = (
            "vtkMRMLCrosshairDisplayableManager",
            "vtkMRMLModelSliceDisplayableManager",
            "vtkMRMLSegmentationsDisplayableManager2D",
            "vtkMRMLMarkupsDisplayableManager",
        )
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        super().__init__(host, node, factory, managers, style)
        self.mapper = vtk.vtkImageMapper()
        self.mapper.SetColorWindow(255)
        self.mapper.SetColorLevel(127.5)
        self.image = vtk.vtkActor2D()
        self.image.SetMapper(self.mapper)
        self.image.GetProperty().SetDisplayLocationToBackground()
        self.renderer.AddViewProp(self.image)

    def click(self, ras, button="Left"):
        """Scroll to a point, move the mouse onto it, and click."""
        self.node.JumpSliceByOffsetting(*map(float, ras))
        to_ras = slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())
        x, y = np.rint(np.linalg.solve(to_ras, [*ras, 1])[:2]).astype(int).tolist()
        self.interactor.SetEventInformation(x, y)
        for event in ("MouseMove", f"{button}ButtonPress", f"{button}ButtonRelease"):
            self.interactor.InvokeEvent(f"{event}Event")
        slicer.app.processEvents()

    def picture(self):
        self.mapper.SetInputConnection(self.logic.GetImageDataConnection())
        self.image.SetVisibility(self.logic.GetImageDataConnection() is not None)
        return super().picture()


class ThreeDView(_View):
    def __init__(self, host):
        self.logic = slicer.vtkMRMLViewLogic()
        self.logic.SetMRMLApplicationLogic(host.application)
        self.logic.SetMRMLScene(host.scene)
        node = self.logic.AddViewNode("1")
        node.SetBoxVisible(False)
        node.SetAxisLabelsVisible(False)
        managers = (
            "vtkMRMLCameraDisplayableManager",
            "vtkMRMLViewDisplayableManager",
            "vtkMRMLModelDisplayableManager",
            "vtkMRMLSegmentationsDisplayableManager3D",
        )
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        super().__init__(host, node, factory, managers, slicer.vtkMRMLThreeDViewInteractorStyle())
