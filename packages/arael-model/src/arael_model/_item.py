"""What every instance of a model class can do."""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self, dataclass_transform

from numpy.typing import ArrayLike

from arael_model import _pickling
from arael_model._errors import ModelError, suggest
from arael_model._schema.layout import FIXED, declared
from arael_model._schema.tree import tree_of
from arael_model._storage import adoption, reading, writing
from arael_model._storage.place import Place, instance, place_of, stored_place
from arael_model._storage.refs import Ref
from arael_model._storage.store import Store


class FieldAccess:
    """A field of a model class. The instance's place, stored or symbolic, has the value."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, item: Any, owner: type | None = None) -> Any:
        if item is None:
            return self
        place = item._arael_place
        return reading.read(place, self.name) if type(place) is Place else place.read(self.name)

    def __set__(self, item: Any, value: Any) -> None:
        place = item._arael_place
        if type(place) is not Place:
            raise ModelError(
                f"a constraint cannot assign to the field {self.name!r}; use a local variable"
            )
        row = place.row()
        member = place.store.layout.members[place.prefix + self.name]
        writing.overwrite(place.store, row, member, value)


@dataclass_transform(eq_default=False, kw_only_default=True)
class Item:
    """The base of a model class, through which editors know its constructor and these methods.

    An instance is a live view: it reads and writes the storage of the model that it is part of.
    """

    _arael_place: Place

    def __new__(cls, *values: Any, **fields: Any) -> Self:
        if "_arael_declaration" not in vars(cls):
            raise ModelError(f"{cls.__name__} is not a model; decorate its class with @model")
        store = Store.of_one(tree_of(cls))
        if cls.__init__ is not Item.__init__:  # the class's own constructor sets the rest
            writing.fill(store, 0, {}, strict=False)
        item: Self = instance(cls, Place(store, 0))
        return item

    def __init__(self, /, *values: Any, **fields: Any) -> None:
        store = self._arael_place.store
        if values:
            names = list(store.layout.scopes[""])
            if len(values) > len(names) or not fields.keys().isdisjoint(names[: len(values)]):
                raise ModelError(
                    f"{type(self).__name__} takes each of its fields once: {', '.join(names)}"
                )
            fields = dict(zip(names, values, strict=False)) | fields
        given = writing.flatten(store.layout, fields, "")
        if store.children or len(store.layout.scopes) > 1:
            _fill_composite(store, given)
        else:
            writing.fill(store, 0, given)
        if finish := getattr(self, "__post_init__", None):
            finish()

    def fix(self, *names: str) -> Self:
        """Hold parameters at their values: all, or those named (`"pos"`, `"pos.x"`)."""
        place = stored_place(self)
        writing.set_fixed(place.store, place.row(), names, place.prefix, True)
        return self

    def free(self, *names: str) -> Self:
        """Undo `fix`."""
        place = stored_place(self)
        writing.set_fixed(place.store, place.row(), names, place.prefix, False)
        return self

    def is_fixed(self, *names: str) -> bool:
        """Whether all parameters, or all of those named, are fixed."""
        place = stored_place(self)
        steps = place.store.layout.steps(names, place.prefix)
        return bool(place.store.records[FIXED][place.row(), steps].all())

    def set_bounds(
        self, name: str, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> Self:
        """Keep a scalar or vector parameter within limits. None leaves a side open."""
        place = stored_place(self)
        writing.set_bounds(place.store, place.row(), place.prefix + name, lower, upper)
        return self

    if not TYPE_CHECKING:  # a checker that saw this would accept any misspelt field

        def __setattr__(self, name: str, value: Any) -> None:
            declaration = declared(type(self))
            # Views come and go, so an attribute that is no field would be lost; only a root lasts.
            if not (declaration.root or hasattr(type(self), name)):
                hint = suggest(name, declaration.options)
                raise AttributeError(f"{type(self).__name__} has no field {name!r}; {hint}")
            object.__setattr__(self, name, value)

    def __int__(self) -> int:
        """The item's position in its table."""
        return int(Ref[Self](stored_place(self)))

    def __eq__(self, other: object) -> bool:
        """Whether both are views of the same item."""
        place = place_of(self)
        return self is other if place is None else Ref(place) == other

    def __hash__(self) -> int:
        place = place_of(self)
        return id(self) if place is None else hash(Ref(place))

    def __repr__(self) -> str:
        place = place_of(self)
        if place is None or place.store.row_of(place.key) < 0:
            return f"<{'symbolic' if place is None else 'removed'} {type(self).__name__}>"
        fields = (f"{name}={getattr(self, name)!r}" for name in declared(type(self)).options)
        return f"{type(self).__name__}({', '.join(fields)})"

    def __copy__(self) -> Self:
        """An item that stands alone, with the same values and references; a root is deep-copied."""
        place = stored_place(self)
        twin: Self = deepcopy(self) if declared(type(self)).root else adoption.detached_copy(place)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        attributes = {name: value for name, value in vars(self).items() if name != "_arael_place"}
        return _pickling.load_item, (stored_place(self),), attributes or None


def _fill_composite(store: Store, given: dict[str, Any]) -> None:
    """Set the fields of a new item that has tables or nested models, which take in instances."""
    for table in store.children.values():
        if table.count:  # the defaults, set ahead of a constructor of the class's own
            table.remove(table.ordered_rows())
    with store.transaction():
        writing.fill(store, 0, given)
