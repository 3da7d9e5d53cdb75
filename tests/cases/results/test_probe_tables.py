"""probes.csv opens in a spreadsheet with the probes' names intact."""

from wg_dolfinx.cases.results.probe_tables import probe_lines


def test_probe_names_stay_text_in_a_spreadsheet():
    as_written = {"tip": "tip", "10 km": "10 km", "a,b": '"a,b"'}
    # A spreadsheet would take these for formulas, numbers or dates, but for the apostrophe.
    for name in ["=1+1", "-x", "@a", "007", "1-2", "1e3", "MAR1"]:
        as_written[name] = f"'{name}"

    reading = {"time": 0.1, "probes": {name: [1 / 3] for name in as_written}}
    lines = probe_lines([reading]).decode().splitlines()
    assert lines == [f"0.1,{cell},{1 / 3!r}" for cell in as_written.values()]
