"""Checking, finding and making nodes."""

from typing import Any

from ..core.errors import InputError

SCRIPTED = "vtkMRMLScriptedModuleNode"

Node = Any
"""An MRML node. VTK's wrappers carry no types."""


def check_node(node: Node, class_name: str, role: str) -> None:
    if not (hasattr(node, "IsA") and node.IsA(class_name)):
        found = node.GetClassName() if hasattr(node, "GetClassName") else repr(node)
        raise InputError(f"The {role} must be a {class_name}, not {found}.")


def check_output_kind(node: Node, class_name: str, scene: Node) -> None:
    check_node(node, class_name, "output")
    if not scene.IsNodePresent(node):
        raise InputError(f"The output {node.GetName()!r} is not in the scene.")


def new_node(scene: Node, class_name: str, name: str) -> Node:
    return scene.AddNewNodeByClass(class_name, scene.GenerateUniqueName(name))


def attached(owner: Node, role: str, class_name: str, name: str) -> Node:
    """The node that `owner` refers to in a role, made if there is none."""
    node = owner.GetNodeReference(role)
    if node is None:
        node = new_node(owner.GetScene(), class_name, name)
        owner.SetNodeReferenceID(role, node.GetID())
    return node


def singleton_node(scene: Node, tag: str) -> Node:
    """The scene's one scripted module node with this tag, made if there is none."""
    node = scene.GetSingletonNode(tag, SCRIPTED)
    if node is None:
        node = scene.CreateNodeByClass(SCRIPTED)
        node.UnRegister(None)
        node.SetSingletonTag(tag)
        node.SetName(tag)
        node = scene.AddNode(node)
    return node
