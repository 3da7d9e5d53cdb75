"""Case files: from a mesh and one TOML file to results and a checkpoint.

Start at `reading`, which gives a checked `Case`, whose tables are in `schema`. A `simulation` joins
it to its mesh and makes the problem, by `translation`. `run` solves that, and saves what it finds
through `journal`, `checkpoint` and `summary`. `values`, `quantities`, `expressions` and `places`
read what a key may hold. `examples` has the worked cases.
"""
