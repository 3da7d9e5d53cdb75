"""Case files: from a mesh and one TOML file to results and a checkpoint.

Start at `run.open_run`. Each line below imports only from the lines under it.

    run.py             opens the run of any case, and solves one that is static or in time
    frequency_run.py   solves a case at each of its frequencies
    results/           the files that a run writes, and how it resumes from them
    setup/             reads a case file, loads its mesh and makes its problem
    schema/            the tables and keys of a case file, and their checks
    formulas/          the formulas that a key may hold, and the places that they choose
    data/              amplitudes and gridded fields from files

`wg-dolfinx init` copies `example.toml`, or one of the worked cases in `examples/`.
"""
