"""Tables and plots that belong to a result, and are reused when it is computed again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from ..core.segments import Segmentation
from ..core.volume import Volume
from ..measure.volumes import fitting_unit, grey_statistics, measure_volumes
from .nodes import Node, attached

Columns = Mapping[str, Sequence[Any] | np.ndarray]


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: tuple[float, float, float]


def fill_table(node: Node, columns: Columns) -> None:
    table = vtk.vtkTable()
    for name, values in columns.items():
        array = np.asarray(values)
        if array.dtype.kind == "U":
            column = vtk.vtkStringArray()
            for text in array.tolist():
                column.InsertNextValue(
                    text.replace('"', "'")
                )  # Slicer's table files cannot hold them.
        else:
            kind = np.int32 if array.dtype.kind in "iu" else float
            column = numpy_support.numpy_to_vtk(array.astype(kind), deep=True)
        column.SetName(name)
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)


def table_columns(node: Node) -> dict[str, list[Any]]:
    table = node.GetTable()
    columns = [table.GetColumn(index) for index in range(table.GetNumberOfColumns())]
    return {c.GetName(): [c.GetValue(row) for row in range(c.GetNumberOfTuples())] for c in columns}


def column_title(heading: str) -> str:
    """With its unit as Slicer writes it: in square brackets, and in ASCII."""
    return heading.translate(str.maketrans("()µ²³", "[]u23"))


def statistics_columns(result: Segmentation, image: Volume | None) -> Columns:
    """One row a segment: its size in world space and, given the image, its grey levels."""
    volumes = measure_volumes(result)
    unit, factor = fitting_unit(volumes)
    columns: dict[str, Any] = {
        "Segment": [volume.name for volume in volumes],
        "Label": [volume.label for volume in volumes],
        "Voxels": [volume.voxels for volume in volumes],
        column_title(f"Volume ({unit})"): [v.volume_mm3 * factor for v in volumes],
    }
    if image is not None and volumes:
        columns["Mean"], columns["Standard deviation"] = np.transpose(
            grey_statistics(result, image)
        )
    columns["Touches border"] = ["yes" if volume.touches_border else "no" for volume in volumes]
    return columns | result.columns()


def fill_chart(chart: Node, title: str, axes: tuple[str, str], curves: Sequence[Curve]) -> None:
    """Draw the curves in place of those drawn before. Their points are kept in one table."""
    scene = chart.GetScene()
    for index in reversed(range(chart.GetNumberOfPlotSeriesNodes())):
        if (series := chart.GetNthPlotSeriesNode(index)) and series.GetAttribute(
            "ClassicSeg.Curve"
        ):
            chart.RemovePlotSeriesNodeID(series.GetID())
            scene.RemoveNode(series)
    rows = max(len(curve.x) for curve in curves)
    table = attached(chart, "ClassicSeg.Points", "vtkMRMLTableNode", f"{chart.GetName()} points")
    # The columns of a table have one length, and repeating the last point draws nothing new.
    fill_table(
        table,
        {
            f"{curve.name}: {axis}": np.pad(
                np.asarray(values, float), (0, rows - len(values)), "edge"
            )
            for curve in curves
            for axis, values in zip(axes, (curve.x, curve.y), strict=True)
        },
    )
    for curve in curves:
        series = scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", curve.name)
        series.SetAttribute("ClassicSeg.Curve", curve.name)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetXColumnName(f"{curve.name}: {axes[0]}")
        series.SetYColumnName(f"{curve.name}: {axes[1]}")
        series.SetPlotType(slicer.vtkMRMLPlotSeriesNode.PlotTypeScatter)
        series.SetMarkerStyle(slicer.vtkMRMLPlotSeriesNode.MarkerStyleNone)
        series.SetColor(curve.colour)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    chart.SetTitle(title)
    chart.SetXAxisTitle(axes[0])
    chart.SetYAxisTitle(axes[1])


def curves_of(chart: Node) -> list[Curve]:
    """What `fill_chart` drew, but for series and columns that the user has deleted since."""
    curves = []
    for series in map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes())):
        if series is not None and series.GetTableNode() is not None:
            columns = table_columns(series.GetTableNode())
            x, y = (columns.get(n) for n in (series.GetXColumnName(), series.GetYColumnName()))
            if x and y:
                curves.append(Curve(series.GetName(), np.array(x), np.array(y), series.GetColor()))
    return curves
