"""Interpreted and dense, or an arael model and sparse: both routes give the same answers."""

import numpy as np
import pytest

from arael_sketch._document import formulas
from arael_sketch._document.formulas import Equation, Formula
from arael_sketch._solver import system


def test_every_residual_and_step_agree(build, monkeypatch):
    rng = np.random.default_rng(0)
    doc = build("\n".join(f"add_point {x},{y}" for x, y in rng.uniform(-9, 9, (20, 2)))).sketch._doc
    kinds = [kind for kind in vars(formulas).values() if isinstance(kind, Formula)]
    equations = [
        Equation(kind, tuple(rng.permutation(40)[: kind.width].tolist()), (1.0,) * kind.data_count)
        for kind in kinds
    ]
    equations.append(formulas.DISTANCE((0, 1), (2, 3), 0).equal_to(formulas.unknown(9) ** 2 + 3))

    def linearized():
        whole = system.System(doc, range(40), {"": equations}, merge=False)
        return whole, whole.linearize(whole.start())

    small, interpreted = linearized()
    monkeypatch.setattr(system, "MOST_DENSE", 0)
    large, compiled = linearized()
    assert small._compiled is None
    assert large._compiled is not None

    steps = 1e-6 * np.eye(len(doc.x))[:40]
    slopes = [[(e.at(doc.x + h) - e.at(doc.x - h)) / 2e-6 for h in steps] for e in equations]
    assert np.allclose(interpreted.matrix, slopes * interpreted.weights[:, None], atol=1e-6)
    assert np.allclose(compiled.matrix.toarray(), interpreted.matrix, rtol=0, atol=1e-12)
    assert np.allclose(compiled.residuals, interpreted.residuals, rtol=0, atol=1e-12)
    shortest = np.linalg.pinv(interpreted.matrix) @ (interpreted.residuals * interpreted.weights)
    for at in (interpreted, compiled):
        assert np.allclose(at.step(at.residuals), shortest, rtol=0, atol=1e-8)


def test_a_part_is_edited_alike(build, plate, monkeypatch):
    def edited():
        bench = build(f"param s 1\n{plate}\nparam s 30; param s 2; unlock L0.p1; drag L1.p2 @3,4")
        parts = [part for entity in bench.sketch.geometry().values() for part in entity.values()]
        return np.hstack(parts), bench.sketch.dof, bench.refuse("length L2 8").reason

    interpreted = edited()
    monkeypatch.setattr(system, "MOST_DENSE", 0)
    compiled = edited()
    assert compiled[0] == pytest.approx(interpreted[0], abs=1e-9)
    assert compiled[1:] == interpreted[1:]
