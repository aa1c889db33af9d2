"""Least-squares models as Python classes, compiled to machine code."""

from arael_model._columns import BoundColumns, ColumnKernel
from arael_model._compiler.standins import initial
from arael_model._decorator import model
from arael_model._diagnostics.covariance import Covariance, Ellipsoid, ellipsoid
from arael_model._diagnostics.gradients import GradientCheck, Mismatch
from arael_model._diagnostics.jacobian import CostTable, Jacobian, LabelCost, Residuals
from arael_model._diagnostics.validation import Finding
from arael_model._errors import ModelError, NonFiniteError, RefError, SingularError
from arael_model._item import Item
from arael_model._losses import (
    L1,
    Andrews,
    Barron,
    Cauchy,
    Fair,
    GemanMcClure,
    Huber,
    Loss,
    Lp,
    Ramsay,
    SoftL1,
    StudentT,
    Trimmed,
    Tukey,
    Welsch,
)
from arael_model._manifolds import EulerAngles, Manifold, SimpleEulerAngles, UnitVec3
from arael_model._many import solve_many
from arael_model._robust import Corrector, graduated, saturate, saturation_gamma
from arael_model._root import Root
from arael_model._runtime import NumericConstraint, RuntimeConstraint
from arael_model._schema.declaration import Param, constraint, equality, field, inequality
from arael_model._storage.refs import Ref, Refs
from arael_model._storage.tables import Arena, Deque, NestedTables, Table
from arael_model._version import __version__ as __version__

__all__ = [
    "L1",
    "Andrews",
    "Arena",
    "Barron",
    "BoundColumns",
    "Cauchy",
    "ColumnKernel",
    "Corrector",
    "CostTable",
    "Covariance",
    "Deque",
    "Ellipsoid",
    "EulerAngles",
    "Fair",
    "Finding",
    "GemanMcClure",
    "GradientCheck",
    "Huber",
    "Item",
    "Jacobian",
    "LabelCost",
    "Loss",
    "Lp",
    "Manifold",
    "Mismatch",
    "ModelError",
    "NestedTables",
    "NonFiniteError",
    "NumericConstraint",
    "Param",
    "Ramsay",
    "Ref",
    "RefError",
    "Refs",
    "Residuals",
    "Root",
    "RuntimeConstraint",
    "SimpleEulerAngles",
    "SingularError",
    "SoftL1",
    "StudentT",
    "Table",
    "Trimmed",
    "Tukey",
    "UnitVec3",
    "Welsch",
    "constraint",
    "ellipsoid",
    "equality",
    "field",
    "graduated",
    "inequality",
    "initial",
    "model",
    "saturate",
    "saturation_gamma",
    "solve_many",
]
