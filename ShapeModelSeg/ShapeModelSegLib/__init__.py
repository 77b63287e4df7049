"""ShapeModelSeg: the brain's structures in one click, and others from a few labelled scans."""

from .logic import ShapeModelSegLogic

__all__ = ["ShapeModelSegLogic"]
