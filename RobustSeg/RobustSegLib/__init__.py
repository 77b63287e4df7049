"""RobustSeg: skull stripping, tissue segmentation and the classes of any stack."""

from .logic import RobustSegLogic

__all__ = ["RobustSegLogic"]
