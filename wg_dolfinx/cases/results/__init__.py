"""The files that a run of a case writes, and how a run resumes from them.

Start at `directory`, which names the files. `journal` adds to them as the run goes on.

    checkpoint, manifest, state_files   the saved state, from which a run can resume
    continuation                        whether an edited case may resume from it
    lock                                keeps a second run out of the directory
    probe_tables                        probes.csv and response.csv
    probe_plot, response_plot           probes.png and response.png
    summary, stopwatch                  summary.json, and the timings in it
"""
