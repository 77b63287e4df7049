"""Image and label files."""

from .read import read_segmentation, read_volume
from .write import check_output, write_segmentation, write_volume

__all__ = ["check_output", "read_segmentation", "read_volume", "write_segmentation", "write_volume"]
