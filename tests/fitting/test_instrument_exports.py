"""Files as instruments save them give their material, whatever their units and layout."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest

from wg_dolfinx.cli import main
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting import fit_prony
from wg_dolfinx.units import parse_unit

# Made-up files. Most are of G = 1000 + 50000 exp(-t / 0.1) + 20000 exp(-t / 10) Pa.
EXPORTS = Path(__file__).parent / "exports"
BY_NUMBER = {"columns": {"frequency": 1, "storage": 2, "loss": 3}, "modulus": "shear"}

# The other tests have G = 400 + 600 exp(-t / 2) kPa, in SI units, at 20 °C.
AXIS = np.geomspace(0.01, 100, 13)  # Times, or angular frequencies.
RELAXATION = 4e5 + 6e5 * np.exp(-AXIS / 2)
CREEP = 2.5e-6 - 1.5e-6 * np.exp(-AXIS / 5)


def complex_modulus(omega=AXIS, celsius=20):
    """The shift is that of WLF, with C1 = 8 and C2 = 100."""
    time = 2 * 10 ** (-8 * (celsius - 20) / (100 + celsius - 20))
    return 4e5 + 6e5 * 1j * omega * time / (1 + 1j * omega * time)


MODULUS = complex_modulus()


def fit(data, doubt=None, **options):
    """Fit, with no doubt but the one that has these words."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit_prony(data, **options)
    messages = [str(warning.message) for warning in caught]
    assert [doubt in message for message in messages] == [True] if doubt else not messages, messages
    return result


def assert_is_the_material(result, rel=1e-4):
    """The fit's units must be those that a case file takes."""
    pascals = float(parse_unit(result.units["stress"]).scale)
    seconds = float(parse_unit(result.units["time"]).scale)
    assert result.instantaneous * pascals == pytest.approx(1e6, rel=rel)
    assert result.times * seconds == pytest.approx([2], rel=rel)
    assert result.weights == pytest.approx([0.6], rel=rel)


def rows(*columns, separator="\t", start=""):
    table = np.broadcast_arrays(*columns)
    lines = [separator.join(f"{value:.9g}" for value in row) for row in zip(*table, strict=True)]
    return "".join(f"{start}{line}\n" for line in lines)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "export.txt"
        path.write_text(text, encoding=encoding)
        return path

    return save


@pytest.mark.parametrize(
    ("name", "options", "doubt"),
    [
        ("tabs_blank_unit.txt", {}, None),
        ("no_header_angular.tts", BY_NUMBER | {"units": {"frequency": "rad/s"}}, None),
        ("one_negative_loss.csv", {}, "line 22, where the loss modulus is not positive"),
        ("header_longer_than_rows.osc", BY_NUMBER, None),
        ("force_column_named_F.txt", {}, None),
        ("label_over_first_column.txt", {}, None),
        ("one_block_per_temperature.txt", {"modulus": "shear"}, None),
    ],
)
def test_exports_of_two_terms(name, options, doubt):
    result = fit(EXPORTS / name, doubt, **options)
    assert result.times == pytest.approx([0.1, 10], rel=1e-3)
    assert result.instantaneous * result.weights == pytest.approx([50000, 20000], rel=1e-3)
    assert result.instantaneous == pytest.approx(71000, rel=1e-3)
    if "temperature" in name:
        assert result.wlf == pytest.approx((30, 8, 100), rel=1e-2)


def test_a_wandering_tail():
    result = fit(EXPORTS / "relaxation_wandering_tail.csv")
    assert result.instantaneous == pytest.approx(102000, rel=0.02)
    assert result.times == pytest.approx([3, 60], rel=0.05)


def test_creep_from_the_origin():
    result = fit(EXPORTS / "creep_starts_at_origin.csv", "line 2, where there are only zeros")
    found = (result.instantaneous, *result.times, *result.weights)
    assert found == pytest.approx((1000, 5 / 3, 2 / 3), rel=1e-3)


def test_a_frequency_with_no_unit_is_not_taken_silently(capsys):
    flags = "--column frequency=1 --column storage=2 --column loss=3 --modulus shear"
    command = ["fit", str(EXPORTS / "no_header_angular.tts"), *flags.split()]
    assert main(command) == 0
    assert "Warning: Nothing says whether the frequency is in Hz" in capsys.readouterr().err

    assert main([*command, "--unit", "frequency=rad/s"]) == 0
    report = capsys.readouterr().err
    assert "Read the frequency (column 1): 0.01 to 100 rad/s." in report
    assert "Warning" not in report


# Ways to write each column, as a heading and its numbers.
TIMES = {
    "t [s]": AXIS,
    "Time (min)": AXIS / 60,
    "Step time [ms]": AXIS * 1e3,
    "time / Seconds": AXIS,
    "log10(t) [h]": np.log10(AXIS / 3600),
    "ln(t/s)": np.log(AXIS),
}
TRANSIENTS = {
    "G [kPa]": RELAXATION / 1e3,
    "G(t) [dyn/cm²]": RELAXATION * 10,
    "G [Mpa]": RELAXATION / 1e6,
    "lg G [N/mm^2]": np.log10(RELAXATION / 1e6),
    "J [1/kPa]": CREEP * 1e3,
    "J [µm²/N]": CREEP * 1e12,
    "J [%/MPa]": CREEP * 1e8,
    "J [log10(1/Pa)]": np.log10(CREEP),
    "Shear creep modulus [psi]": 1 / CREEP / 6894.757293,
}
FREQUENCIES = {
    "Frequency [rad/s]": AXIS,
    "Frequency [kHz]": AXIS / math.tau / 1e3,
    "Frequency [mHz]": AXIS / math.tau * 1e3,
    "Frequency [rpm]": AXIS / math.tau * 60,
    "Frequency [cycles/min]": AXIS / math.tau * 60,
    "Angular frequency [1/s]": AXIS,
    "ω [rad/min]": AXIS * 60,
    "log10(omega [rad/s])": np.log10(AXIS),
}
STORAGES = {
    "G' [Pa]": MODULUS.real,
    "log10(G') [GPa]": np.log10(MODULUS.real / 1e9),
}
ANGLES = {
    "tan δ [%]": 100 * MODULUS.imag / MODULUS.real,
    "Loss factor": MODULUS.imag / MODULUS.real,
    "Phase angle [°]": np.angle(MODULUS, deg=True),
    "δ [rad]": np.angle(MODULUS),
}
LOSSES = {"G'' [kPa]": MODULUS.imag / 1e3, "G'' [bar]": MODULUS.imag / 1e5}
OTHERS = {"F [N]": AXIS, "D [mm]": AXIS, "Complex viscosity [Pa s]": AXIS}


@pytest.mark.mostly_thorough
@pytest.mark.parametrize(
    "ways",
    [
        (TIMES, TRANSIENTS),
        (FREQUENCIES, STORAGES, ANGLES | LOSSES),
        (FREQUENCIES, {"|G*| [MPa]": abs(MODULUS) / 1e6}, ANGLES),
    ],
)
def test_one_table_written_in_many_ways_gives_one_material(ways):
    random = np.random.default_rng(0)
    shuffled = [random.permutation(list(column)) for column in (*ways, OTHERS)]
    numbers = {heading: values for column in (*ways, OTHERS) for heading, values in column.items()}
    for turn in range(max(map(len, ways))):
        headings = random.permutation([column[turn % len(column)] for column in shuffled])
        assert_is_the_material(fit({heading: numbers[heading] for heading in headings}))


def test_the_users_unit_overrides_the_files():
    data = {"omega [Hz]": AXIS, "G' [a.u.]": MODULUS.real, "log G'' [Pa]": np.log10(MODULUS.imag)}
    units = {"frequency": "rad/s", "storage": "Pa", "loss": "log10"}
    assert_is_the_material(fit(data, units=units))


@pytest.mark.parametrize(
    ("headings", "options", "message"),
    [
        (["t [m]", "G"], {"kind": "relaxation"}, "'m' is not a unit of time"),
        (["t [blips]", "G"], {}, "blips.*--unit time=s"),
        (["t", "G [1/Pa]"], {}, "not a unit of stress"),
        (["t", "J [Pa]"], {}, "not a unit of compliance"),
        (["log t", "x"], {"kind": "relaxation"}, "to which base"),
        (["t", "compliance"], {"kind": "relaxation"}, "cannot tell which column is the relaxation"),
        (["t", "modulus"], {"kind": "creep"}, "cannot tell which column is the creep"),
        (["t", "G'"], {"kind": "relaxation"}, "cannot tell which column"),
        (["t", "Bulk modulus"], {"kind": "relaxation"}, "cannot tell which column"),
        (["t", "x"], {"kind": "creep", "columns": {"relaxation": 2}}, "cannot tell which column"),
        (["f", "G*", "delta"], {}, "degrees or in radians"),
        (["t", "G"], {"units": {"frequency": "Hz"}}, "no such column is fitted"),
        (["t", "G"], {"units": {"tim": "s"}}, "not something that a column holds"),
    ],
)
def test_a_column_in_doubt_is_refused(headings, options, message):
    with pytest.raises(InputError, match=message):
        fit_prony(dict(zip(headings, [AXIS, RELAXATION, AXIS], strict=False)), **options)


def assert_is_the_heated_material(result):
    assert_is_the_material(result, rel=1e-3)
    assert result.units["temperature"] == "degC"
    assert result.wlf == pytest.approx((20, 8, 100), rel=1e-2)


@pytest.mark.thorough
def test_intervals_of_a_rheometer(saved):
    text = "Project:\tMade up\n\nTest:\tSweeps from 10 °C to 30 °C\n\n"
    for number, celsius in enumerate([10, 20, 30]):
        modulus = complex_modulus(celsius=celsius)
        text += (
            f"Result:\tSweep {number + 1}, {celsius} °C\n\nInterval and data points:\t1\t13\n"
            "Interval data:\tPoint No.\tAngular Frequency\tFrequency\tStorage Modulus\t"
            "Loss Modulus\n\t\t\t\t\t\n\t\t[rad/s]\t[Hz]\t[Pa]\t[Pa]\n"
        )
        text += rows(range(13), AXIS, AXIS / math.tau, modulus.real, modulus.imag, start="\t")
    assert_is_the_heated_material(fit(saved(text, "utf-16"), modulus="shear"))


@pytest.mark.thorough
def test_blocks_in_different_units(saved):
    text = ""
    for celsius, title, unit, pascals in [
        (10, "10 °C", "Pa", 1),
        (20, "68 °F", "kPa", 1e3),
        (30, "303.15 K", "MPa", 1e6),
    ]:
        modulus = complex_modulus(celsius=celsius) / pascals
        text += f"Sweep at {title}\nω [rad/s]\tG' [{unit}]\tG'' [{unit}]\n"
        text += rows(AXIS, modulus.real, modulus.imag)
    assert_is_the_heated_material(fit(saved(text)))


def test_a_title_below_freezing(saved):
    text = "t [s]\tG [Pa]\n"
    for title in ["Sweep -10 °C", "Sweep - 10 °C"]:
        text += f"{title}\n" + rows(AXIS, RELAXATION)
    with pytest.raises(InputError, match=r"They go from -10 to 10"):
        fit_prony(saved(text), temperatures=(50, 60))


def test_a_note_between_rows_gives_no_temperature(saved):
    first = rows(AXIS[:6], RELAXATION[:6])
    rest = rows(AXIS[6:], RELAXATION[6:])
    assert_is_the_material(fit(saved(f"t [s]\tG [Pa]\n{first}# The room is at 25 °C\n{rest}")))


def workbook_of(path, names):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = "Details"
    book.active.append(["Instrument", "Made up"])
    for name, celsius in zip(names, [10, 20, 30], strict=True):
        sheet = book.create_sheet(name)
        sheet.append(["Angular frequency", "Shear storage modulus", "Shear loss modulus"])
        sheet.append(["rad/s", "Pa", "Pa"])
        for omega, modulus in zip(AXIS, complex_modulus(celsius=celsius), strict=True):
            sheet.append([omega, modulus.real, modulus.imag])
    book.save(path)
    return path


def test_one_sheet_for_each_temperature(tmp_path):
    assert_is_the_heated_material(fit(workbook_of(tmp_path / "a.xlsx", ["10C", "20 °C", "T_30C"])))


@pytest.mark.thorough
def test_sheets_that_are_only_numbered(tmp_path):
    path = workbook_of(tmp_path / "a.xlsx", ["10", "20", "30"])
    assert_is_the_heated_material(fit(path, units={"temperature": "degC"}))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["10C", "20C", "Last"], "sheet 'Last', row 3 give none"),
        (["Sweep-10C", "Sweep-20C", "Sweep-30C"], "means 10 or -10"),
        (["m10C", "20C", "30C"], "means 10 or -10"),
    ],
)
def test_a_sheets_temperature_is_never_guessed(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        fit_prony(workbook_of(tmp_path / "a.xlsx", names))


@pytest.mark.parametrize(
    ("other", "doubt"),
    [
        ("ω [rad/s]\tG' [Pa]\n" + rows(10, MODULUS.real), "sweep of the amplitude"),
        ("Gap\tForce\tTorque\n" + rows(AXIS, AXIS, AXIS), "other columns"),
    ],
    ids=["amplitudes", "summary"],
)
def test_a_block_of_another_test_is_left_out(saved, other, doubt):
    text = "ω [rad/s]\tG' [Pa]\n" + rows(AXIS, MODULUS.real) + "\nNext step\n" + other
    assert_is_the_material(fit(saved(text), doubt, columns={"frequency": 1, "storage": 2}))


@pytest.mark.thorough
def test_frequencies_side_by_side(saved):
    celsius = np.arange(5, 36, 5)
    headings = ["##Temp./°C", "Time/min"]
    columns = [celsius, celsius / 2]
    for hertz in [0.01, 0.1, 1]:
        modulus = complex_modulus(math.tau * hertz, celsius) / 1e6
        headings += [f"E'({hertz:.3f} Hz)/MPa", f"tan d({hertz:.3f} Hz)"]
        columns += [modulus.real, modulus.imag / modulus.real]
    text = "#MTYPE:;DMA\n\n" + ";".join(headings) + "\n" + rows(*columns, separator=";")
    assert_is_the_heated_material(fit(saved(text, "cp1252")))


@pytest.mark.thorough
def test_temperatures_side_by_side():
    data = {"omega [rad/s]": AXIS}
    for celsius in [10, 20, 30]:
        data[f"G' ({celsius} °C) [Pa]"] = complex_modulus(celsius=celsius).real
        data[f"G'' at {celsius}°C [Pa]"] = complex_modulus(celsius=celsius).imag
    assert_is_the_heated_material(fit(data))


@pytest.mark.parametrize(("stress", "strain"), [(0.02 * RELAXATION, 0.02), (5e3, 5e3 * CREEP)])
def test_the_stress_and_strain_of_a_tensile_machine(saved, stress, strain):
    header = "Time,Load,Tensile stress,Tensile strain (Extension)\n(s),(N),(MPa),(%)\n"
    text = header + rows(AXIS, stress, stress / 1e6, 100 * strain, separator=",")
    assert_is_the_material(fit(saved(text)))


def test_a_strain_that_is_not_yet_held_is_refused():
    strain = np.minimum(AXIS / 0.05, 1)
    data = {"t": AXIS, "stress": strain * RELAXATION, "strain [%]": strain}
    with pytest.raises(InputError, match="holds the strain steady, but at index 1"):
        fit_prony(data)
