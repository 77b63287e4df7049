"""DICOM series to read."""

import numpy as np
import SimpleITK as sitk


def write_series(folder, voxels, number=1, tilt=0.0):
    """Slices 2 mm apart, in files whose names are out of order."""
    paths = [folder / f"s{number}_{(5 * index) % 17}" for index in range(len(voxels))]
    for index, path in enumerate(paths):
        image = sitk.GetImageFromArray(voxels[index] + np.int16(number))
        image.SetSpacing((0.5, 0.75))
        tags = {
            "0008|0060": "MR",
            "0008|103e": f"Scan {number}",
            "0020|000e": f"1.2.3.{number}",
            "0020|0011": str(number),
            "0020|0013": str(len(voxels) - index),
            "0020|0032": f"10\\{20 + tilt * index}\\{2 * index}",
            "0020|0037": "1\\0\\0\\0\\1\\0",
        }
        for key, value in tags.items():
            image.SetMetaData(key, value)
        writer = sitk.ImageFileWriter()
        writer.KeepOriginalImageUIDOn()
        writer.SetImageIO("GDCMImageIO")
        writer.SetFileName(str(path))
        writer.Execute(image)
    return paths
