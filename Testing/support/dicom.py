"""DICOM series to read."""

import numpy as np
import pydicom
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


def dataset(**attributes):
    data = pydicom.Dataset()
    for name, value in attributes.items():
        if value is not None:
            setattr(data, name, value)
    return data


def image(pixels, **attributes):
    """An MR image of series 1, with pixels 1.2 mm wide and 0.8 mm high. None leaves an attribute out."""
    usual = {
        "SOPClassUID": pydicom.uid.MRImageStorage,
        "SOPInstanceUID": pydicom.uid.generate_uid(),
        "Modality": "MR",
        "SeriesInstanceUID": "1.2.3.1",
        "SeriesNumber": 1,
        "ImagePositionPatient": [0, 0, 0],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [0.8, 1.2],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": pixels.shape[-2],
        "Columns": pixels.shape[-1],
        "BitsAllocated": 8 * pixels.itemsize,
        "BitsStored": 8 * pixels.itemsize,
        "HighBit": 8 * pixels.itemsize - 1,
        "PixelRepresentation": int(pixels.dtype.kind == "i"),
        "PixelData": pixels.tobytes(),
    }
    data = dataset(**usual | attributes)
    data["PixelData"].VR = "OW"
    return data


def enhanced(frames, depths, slopes=None, echoes=None, **attributes):
    """One file of many frames, each with its own depth, slope and echo time."""
    ones = [1] * len(frames)
    shared = dataset(
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[dataset(PixelSpacing=[0.8, 1.2])],
    )
    own = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, depth])],
            PixelValueTransformationSequence=[dataset(RescaleSlope=slope, RescaleIntercept=-5)],
            MREchoSequence=[dataset(EffectiveEchoTime=echo)],
        )
        for depth, slope, echo in zip(depths, slopes or ones, echoes or ones, strict=True)
    ]
    usual = {
        "SOPClassUID": pydicom.uid.EnhancedMRImageStorage,
        "NumberOfFrames": len(frames),
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": own,
        **dict.fromkeys(("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")),
    }
    return image(frames, **usual | attributes)


def save(path, data, syntax=pydicom.uid.ExplicitVRLittleEndian):
    meta = pydicom.dataset.FileMetaDataset()
    meta.FileMetaInformationGroupLength = 0
    meta.MediaStorageSOPClassUID, meta.TransferSyntaxUID = data.SOPClassUID, syntax
    path.parent.mkdir(exist_ok=True)
    file = pydicom.FileDataset("", data, bytes(128), meta, syntax.is_implicit_VR, True)
    file.save_as(path)
    return path


def write_slices(folder, voxels, **attributes):
    """Files IM0, IM1, ... 2 mm apart."""
    return [
        save(
            folder / f"IM{k}",
            image(
                plane, **{"InstanceNumber": k, "ImagePositionPatient": [0, 0, 2 * k]} | attributes
            ),
        )
        for k, plane in enumerate(voxels)
    ]
