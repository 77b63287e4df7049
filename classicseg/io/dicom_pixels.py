"""The pixels of one DICOM file, before any rescaling."""

import math
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from . import itk
from .dicom_file import EXPLICIT, PIXELS, DicomFile, cut_short

_GREY = ("MONOCHROME1", "MONOCHROME2", "")
_DECODING = (
    "SamplesPerPixel", "PhotometricInterpretation", "PlanarConfiguration", "NumberOfFrames", "Rows",
    "Columns", "BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", *PIXELS,
    *(
        f"{colour}PaletteColorLookupTable{part}"
        for colour in ("Red", "Green", "Blue")
        for part in ("Descriptor", "Data")
    ),
    *(f"Segmented{colour}PaletteColorLookupTableData" for colour in ("Red", "Green", "Blue")),
)  # fmt: skip
_MULTI_FRAME_CAPTURE = "1.2.840.10008.5.1.4.1.1.7.3"  # A class that asks for no other attribute


def channels_of(file: DicomFile) -> int:
    palette = file.text("PhotometricInterpretation") == "PALETTE COLOR"
    return 3 if palette else int(file.data.get("SamplesPerPixel") or 1)


def pixels_of(file: DicomFile, shape: tuple[int, int]) -> np.ndarray:
    """Indexed ``[plane, channel, row, column]``. The file's header lets go of them."""
    data, colours = file.data, file.text("PhotometricInterpretation")
    if colours in _GREY:
        data.PhotometricInterpretation, data.SamplesPerPixel = "MONOCHROME2", 1
    is_plain = not file.is_compressed and colours in (*_GREY, "RGB")
    array = _plain(file) if is_plain else _decoded(file)
    if colours in _GREY and array.dtype.kind != "f":
        bits = int(data.get("BitsStored") or data.BitsAllocated)
        if (spare := 8 * array.itemsize - bits) > 0:  # They may hold an overlay, or lack the sign.
            array = array << spare >> spare
        if colours == "MONOCHROME1":  # The least value is white. Slicer turns it round, too.
            array = ~array if array.dtype.kind == "i" else (1 << bits) - 1 - array
    for name in PIXELS:
        data.pop(name, None)
    # A mosaic's slices are tiles; any other frame is one tile.
    tiles = array.reshape(
        -1, data.Rows // shape[0], shape[0], data.Columns // shape[1], shape[1], channels_of(file)
    )
    return tiles.transpose(0, 1, 3, 5, 2, 4).reshape(-1, channels_of(file), *shape)


def _plain(file: DicomFile) -> np.ndarray:
    """Through a second dataset, as pydicom keeps the array for as long as the dataset lives."""
    import pydicom

    names = filter(file.data.__contains__, _DECODING)
    bare = pydicom.Dataset({file.data[name].tag: file.data[name] for name in names})
    bare.file_meta, bare.NumberOfFrames = file.data.file_meta, file.frames
    array: np.ndarray = bare.pixel_array
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _decoded(file: DicomFile) -> np.ndarray:
    """By SimpleITK, which has the codecs that pydicom lacks. It gets no attribute that it might apply."""
    import pydicom

    syntax = file.data.file_meta.TransferSyntaxUID
    meta = pydicom.dataset.FileMetaDataset()
    meta.FileMetaInformationGroupLength = 0  # Filled in by writing
    meta.TransferSyntaxUID = syntax if file.is_compressed else EXPLICIT
    bare = pydicom.FileDataset("", {}, bytes(128), meta, False, True)
    bare.SOPClassUID = meta.MediaStorageSOPClassUID = _MULTI_FRAME_CAPTURE
    for name in filter(file.data.__contains__, _DECODING):
        bare.add(file.data[name])
    count = file.frames * bare.Rows * bare.Columns
    if not file.is_compressed:
        halved = bare.PhotometricInterpretation.endswith("422")
        samples = 2 if halved else bare.SamplesPerPixel
        if len(bare.PixelData) < count * samples * bare.BitsAllocated // 8:
            raise cut_short(file.path)
    with itk.scratch_folder() as folder:
        bare.save_as(path := Path(folder) / "pixels.dcm")
        try:
            array = np.moveaxis(itk.voxels_of(itk.open_header(path, "GDCMImageIO"))[0], 0, -1)
        except RuntimeError as error:
            raise InputError(
                f"The pixels of {file.path} cannot be decoded: they are damaged, or their "
                f"compression ({syntax.name}) is not known. Export the series uncompressed."
            ) from error
    if math.prod(array.shape[:-1]) != count:
        raise cut_short(file.path)
    return array
