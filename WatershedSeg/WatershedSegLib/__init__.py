"""WatershedSeg: denoising, volume primitives, slice propagation and queue-based growing."""

from .logic import WatershedSegLogic

__all__ = ["WatershedSegLogic"]
