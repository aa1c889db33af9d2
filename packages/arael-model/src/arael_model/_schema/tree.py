"""The tree of tables under a model class, and which table each reference points into."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from arael_model._errors import ModelError, suggest
from arael_model._schema.layout import declared, layout_of
from arael_model._schema.members import RefField, TableField

PARENT = "^"


class Target(NamedTuple):
    """Where a reference points. With `owner`, only into that item's share of the table."""

    node: Node
    owner: str | None = None  # a sibling reference, PARENT, or "" for the item itself


class Node:
    """One table of the tree. The top node is the model itself: a table of one item."""

    def __init__(
        self, cls: type, parent: Node | None = None, via: TableField | None = None
    ) -> None:
        self.layout = layout_of(cls)
        self.parent, self.via = parent, via
        self.top: Node = parent.top if parent else self
        self.path: str = f"{parent.path}.{via.name}".lstrip(".") if parent and via else ""
        # What the compiler derives from the classes, kept for every instance of the root.
        self.rules: list[Any] | None = None
        self.functions: dict[Any, Any] = {}
        ancestor = parent
        while ancestor is not None:
            if ancestor.layout is self.layout:
                raise ModelError(
                    f"{cls.__name__} holds a table of itself; keep all of them in one table "
                    "and connect them with Ref fields"
                )
            ancestor = ancestor.parent
        self.children = {
            member.name: Node(member.item, self, member)
            for member in self.layout.members.values()
            if isinstance(member, TableField)
        }

    @property
    def title(self) -> str:
        """For messages: `Path.poses`."""
        return f"{self.top.layout.cls.__name__}.{self.path}".rstrip(".")

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in the order of declaration."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    @cached_property
    def targets(self) -> dict[str, Target]:
        """The target of each reference field, after any it is chained to; under a root only."""
        links = [m for m in self.layout.members.values() if isinstance(m, RefField)]
        targets = {link.name: self._resolve(link, ()) for link in links}

        def depth(name: str | None) -> int:
            return 1 + depth(targets[name].owner) if name in targets else 0

        return {name: targets[name] for name in sorted(targets, key=depth)}

    def _resolve(self, link: RefField, pending: tuple[RefField, ...]) -> Target:
        if link in pending:
            raise ModelError(f"{link.title}: its `table` leads back to itself; name another table")
        if link.options.table is None:
            return Target(self._only_table(link))
        path = link.options.table
        head, _, rest = path.partition(".")
        sibling = self.layout.members.get(link.prefix + head)
        start, owner = self.top, None
        if isinstance(sibling, RefField) and rest:
            start, owner, path = self._resolve(sibling, (*pending, link)).node, sibling.name, rest
        elif head == "parent" and self.parent is not None:
            start, owner, path = self.parent, PARENT, rest
        elif head == "self":
            start, owner, path = self, "", link.prefix + rest
        elif head == "root":
            path = rest
        if owner is None:
            tables = {node.path: node for node in self.top.walk() if node.path}
        else:
            tables = start.children
        if path not in tables:
            raise ModelError(
                f"{link.title}: {start.title} has no table {path!r}; {suggest(path, tables)}"
            )
        node = tables[path]
        if not issubclass(node.layout.cls, link.target):
            raise ModelError(
                f"{link.title} is a Ref[{link.target.__name__}], but {node.title} holds "
                f"{node.layout.cls.__name__}; name a table of {link.target.__name__}"
            )
        return Target(node, owner if start.parent else None)

    def _only_table(self, link: RefField) -> Node:
        kin = [n for n in self.top.walk() if n.path and issubclass(n.layout.cls, link.target)]
        found = [node for node in kin if node.layout.cls is link.target] or kin
        if len(found) == 1:
            return found[0]
        root, target = self.top.title, link.target.__name__
        if not found:
            raise ModelError(
                f"{link.title}: {root} has no table of {target}; add a field Table[{target}] to it"
            )
        raise ModelError(
            f"{link.title}: {root} has several tables of {target} "
            f"({', '.join(node.path for node in found)}); "
            f'choose one with `= field(table="{found[0].path}")`'
        )


def tree_of(cls: type) -> Node:
    declaration = declared(cls)
    if declaration.tree is None:
        tree = Node(declaration.cls)
        if declaration.root:
            for node in tree.walk():
                _ = node.targets  # a wrong reference field is reported before any data is added
        declaration.tree = tree
    top: Node = declaration.tree
    return top
