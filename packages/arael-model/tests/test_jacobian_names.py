from arael_model import Arena, Param, constraint, model


@model
class Mass:
    x: Param[float]

    @constraint
    def spring(self):
        return self.x


@model(root=True)
class Masses:
    masses: Arena[Mass]


def test_column_names_are_the_callers_own_and_follow_the_structure():
    root = Masses()
    refs = root.masses.extend(x=[1.0, 2.0, 3.0])
    root.calc_jacobian().parameters.clear()
    assert root.calc_jacobian().parameters == [f"masses[{k}].x" for k in range(3)]
    root.masses[refs[1]].fix()
    assert root.calc_jacobian().parameters == ["masses[0].x", "masses[2].x"]
    root.masses.remove(refs[0])
    assert root.calc_jacobian().parameters == ["masses[1].x"]
