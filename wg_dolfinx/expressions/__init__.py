"""UFL expressions, evaluated and bounded with NumPy, without compiling a form.

Start at `evaluation.evaluate`, which gives an expression's values in cells, and at `grid.Grid`,
which puts gridded data into an expression.

- Values. A `program` is an expression as a flat list of scalar steps, which `translation` makes.
  `operators` is the one table of what each step means, and `lookup` adds functions that UFL
  lacks. `points` gives a program the position and the values of functions.
- Bounds. `bounds` encloses each step's values over a box, by the arithmetic of `intervals`.
  `pyramid` does the same for the data of a grid, which `grid_input` checks. `grid_errors` words
  the refusal of a point at which it has none.
- Grids in degrees. `coordinates` puts a mesh on the Earth, `angles` gives its longitudes and
  latitudes in UFL, and `globe` closes a grid's seam and poles.
- Smoothness. `degrees` tells whether a step is a polynomial, `fronts` where it jumps or bends,
  and `roughness` how well a polynomial follows it. From these, `doubts` estimates how much of an
  expression samples could miss.
"""
