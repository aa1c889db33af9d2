"""Ask a model what is wrong with it: which row is dear, and what is still free to move."""

import numpy as np

import arael as ar


@ar.model
class Joint(ar.Item):
    pos: ar.Param[ar.Vec2]
    anchor: ar.Vec2 | None = None

    @ar.constraint(guard=lambda self: self.anchor is not None)
    def pinned(self):
        return self.pos - self.anchor


@ar.model
class Rod(ar.Item):
    a: ar.Ref[Joint]
    b: ar.Ref[Joint]
    length: float
    id: int = ar.field(constraint_id=True)

    @ar.constraint
    def rigid(self):
        return (self.b.pos - self.a.pos).norm() - self.length


@ar.model
class Truss(ar.Root):
    joints: ar.Table[Joint] = ar.field()
    rods: ar.Table[Rod] = ar.field()


truss = Truss()
truss.joints.extend(pos=[(0, 0), (4, 0), (4, 1)])
truss.rods.extend(a=[0, 1, 2], b=[1, 2, 0], length=[4, 3, 5])
truss.joints[0].anchor = (0, 0)

print(truss.calc_cost_table())

jacobian = truss.calc_jacobian()
row = np.abs(jacobian.residuals).argmax()
worst = jacobian.item(row)
print(f"the worst row is {jacobian.labels[row]} of {worst}, with constraint id {worst.id}")

# A triangle on one pin can still swing about it.
print("singular values:", jacobian.singular_values().round(3))
swings = jacobian.free_directions()
for rates in swings:
    print("free:", ", ".join(f"{name} at rate {rate:.2f}" for name, rate in rates.items()))

truss.joints[1].anchor = (4, 0)
print("free with a second pin:", truss.calc_jacobian().free_directions())
print(truss.solve())
print("the apex is at", truss.joints[2].pos)
