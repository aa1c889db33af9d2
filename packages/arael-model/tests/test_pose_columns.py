"""Poses and rotations go into tables in the forms that other libraries give them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arael_model as am
from arael_sym import SE2, SE3, Quat, Sim3, Vec3

TANGENTS = np.random.default_rng(0).uniform(-1, 1, (4, 7))


def table_of(kind):
    item = am.model(type("Holder", (), {"__annotations__": {"value": am.Param[kind]}}))
    root = am.model(root=True)(type("World", (), {"__annotations__": {"items": am.Table[item]}}))
    return root().items


@pytest.mark.parametrize(("kind", "dof"), [(SE2, 3), (SE3, 6), (Sim3, 7)])
@pytest.mark.parametrize("count", [1, 3, 4])
def test_a_column_of_matrices(kind, dof, count):
    poses, table = kind.exp(TANGENTS[:count, :dof]), table_of(kind)
    table.extend(value=kind.matrix(poses))
    table.extend(value=list(kind.matrix(poses)))
    np.testing.assert_allclose(table["value"], [*poses, *poses], atol=1e-14)
    table[0].value = kind.identity().matrix()
    assert table[0].value == kind.identity()


@pytest.mark.parametrize("kind", [Quat, am.EulerAngles])
def test_scipy_rotations(kind):
    rotations, table = Rotation.from_rotvec(TANGENTS[:, :3]), table_of(kind)
    table.extend(value=rotations)
    table[0].value = rotations[1]
    matrices = [item.value.rotation_matrix() for item in table]
    np.testing.assert_allclose(matrices, rotations[[1, 1, 2, 3]].as_matrix(), atol=1e-14)


def test_a_column_of_rotation_matrices():
    rotations, table = Rotation.from_rotvec(TANGENTS[:, :3]), table_of(Quat)
    table.extend(value=rotations.as_matrix())
    np.testing.assert_allclose(table["value"], rotations.as_quat(), atol=1e-14)


@pytest.mark.parametrize(
    ("kind", "column", "message"),
    [
        (SE3, SE3.matrix(SE3.exp(TANGENTS[:, :6])).swapaxes(1, 2), "matrix 0 .* transposed"),
        (Quat, [np.eye(3), -np.eye(3)], "matrix 1 holds a reflection"),
        (Sim3, [[0, 0, 0, 0, 0, 0, 1, -2]], "scale must be above zero, got -2"),
    ],
)
def test_a_wrong_column_is_named(kind, column, message):
    with pytest.raises(am.ModelError, match=f"Holder.value: .*{message}"):
        table_of(kind).extend(value=column)


@am.model(root=True)
class Alignment:
    transform: am.Param[Sim3] = am.field(Sim3.identity())
    pairs: am.Table = am.field(columns={"source": Vec3, "target": Vec3})

    @am.constraint(over="pairs")
    def distance(self, pair):
        return self.transform * pair.source - pair.target


def test_a_similarity_is_solved_for():
    truth, source = Sim3.exp(TANGENTS[0]), TANGENTS[:, :3]
    model = Alignment(pairs={"source": source, "target": truth * source})
    model.fix("transform.scale")
    assert model.solve().end_cost > 1e-3
    assert model.transform.scale == 1
    model.free()
    assert model.solve().converged
    np.testing.assert_allclose(model.transform, truth, atol=1e-6)
