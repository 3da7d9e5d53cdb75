"""UFL expressions evaluated and bounded with NumPy, without compiling a form.

Start at `evaluation.evaluate`, which gives an expression's values in cells, and at `grid.Grid`,
which puts gridded data into an expression. Beneath them, `program` flattens an expression to
scalar steps, `operators` is the one table of what each step means, and `bounds` encloses a
program over a box, to say where samples could miss something.
"""
