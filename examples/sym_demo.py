"""A tour of the expression language that constraints are written in. Nothing is solved here."""

import arael as ar

x, y = ar.symbols("x y")
f = y * ar.sin(x) + x**2

print("f       =", f)
print("df/dx   =", f.diff(x))
print("f(2, 3) =", f.eval(x=2, y=3))
print("f(x, 1) =", f.subs(y=1))

# Text has a parser of its own and never runs as Python. Equal structure is the same object.
parsed = ar.parse("y*sin(x) + x^2")
print("the parsed formula is f:", parsed is f)

# Vectors and matrices hold expressions as readily as numbers.
radius, angle = ar.symbols("radius angle")
point = ar.Mat2.rotation(angle) @ (radius, 0)
jacobian = ar.jacobian(point, [radius, angle])
print("area of a polar cell at radius 2:", jacobian.eval(radius=2, angle=0.7).det())

# Generated code computes each shared part once.
gradient = ar.jacobian(ar.exp(x * y), [x, y])
print(ar.sym.to_c(gradient, args=[x, y], name="gradient"))
