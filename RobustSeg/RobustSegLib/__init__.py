"""RobustSeg: brain extraction, tissue classes and the classes of any stack."""

from .logic import RobustSegLogic

__all__ = ["RobustSegLogic"]
