"""Runs against exact solutions: one run, a convergence study, and the paper's tables.

Start at `verify`, which solves one `run.StudyRun` and measures its errors, or at `user_study`.

- The exact solution. `examples` has the package's own. `solutions` derives the data from any, with
  the help of `relaxation` and `series` for its stress. `consistency` checks a user's, by
  `sampling` and by a search for `jumps`.
- Many runs. A `study` shares them among the ranks, by `schedule`, and keeps their results in a
  `store`. `own_meshes` measures a user's meshes.
- Results. `convergence` gives the orders. `output` writes them, with `layout`, `latex` and `plots`.
  `tables` sets them beside the paper's.
"""
