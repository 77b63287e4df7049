"""ShapeModelSeg: label a few scans, and the rest label themselves."""

from .logic import ShapeModelSegLogic

__all__ = ["ShapeModelSegLogic"]
