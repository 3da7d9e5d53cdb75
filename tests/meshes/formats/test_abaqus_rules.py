"""Abaqus decks mean what the manual's syntax rules say."""

from mpi4py import MPI

import mesh_samples as samples
import numpy as np
import pytest
from group_measures import centre, corners, measures
from pytest import approx

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh

# A column of three unit squares. Nodes 1 to 4 go up its left side.
NODES = """\
*NODE, NSET=ALL
1, 0, 0
2, 0, 1
3, 0, 2
4, 0, 3
5, 1, 0
6, 1, 1
7, 1, 2
8, 1, 3
"""
ELEMENTS = """\
*ELEMENT, TYPE=CPE4, ELSET=BODY
1, 1, 5, 6, 2
2, 2, 6, 7, 3
3, 3, 7, 8, 4
"""
COLUMN = NODES + ELEMENTS
# The unit tetrahedron. Its coordinates that are zero are left blank.
TETRAHEDRON = """\
*NODE, NSET=ALL
1
2, 1
3, , 1
4, , , 1
*ELEMENT, TYPE=C3D4
1, 1, 2, 3, 4
"""


@pytest.fixture
def read(tmp_path):
    """A function that reads the mesh of a deck with the given text."""

    def read(text):
        (tmp_path / "job.inp").write_text(text)
        return read_mesh(tmp_path / "job.inp", MPI.COMM_SELF)

    return read


def test_abaqus_sets_and_surfaces(folder):
    # The unit square, with two triangles left of x = 1/3, and the set "Hard" right of it.
    named = read_mesh(samples.write_abaqus(folder / "a.inp"), MPI.COMM_SELF)
    regions = {"Croûte, 1": 1 / 3, "Hard": 2 / 3, "Even": 1 / 3, "All": 1}
    assert measures(named, named.regions) == approx(regions)
    assert measures(named, named.boundaries) == approx({"South": 1, "East": 1, "Skin": 7 / 3})
    assert (named.other_groups, named.warnings) == (["Pin"], [])


# The part is that unit square. B is shifted by 5 along x, and then turned by 90° about (5, 0).
# Nodes 30 and 31 are on the square's right side, and side 3 of element 4 is its left side.
TWO_INSTANCES = """\
*Part, name=Strip
*Include, input=strip.inp
*End Part
*Assembly, name=All
*Instance, name=A, part=Strip
*End Instance
*Instance, name=B, part=strip
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Nset, nset=Top, instance=B
30, 31
*Surface, name=Left
A.4, S3
*End Assembly
"""


def test_abaqus_instances_are_placed(read, tmp_path):
    samples.write_abaqus(tmp_path / "strip.inp")
    named = read(TWO_INSTANCES)
    assert (named.regions["Hard"].size, named.regions["B.Hard"].size) == (2, 1)
    assert centre(named, named.boundaries["Top"]) == approx([4.5, 1, 0])
    assert centre(named, named.boundaries["Left"]) == approx([0, 0.5, 0])


@pytest.mark.parametrize(
    "text",
    [
        "*NSET, NSET=LEFT, GEN\n1, 4, 1",
        "*nse, ns = LEFT, g\n1, 4",
        "*N SET, N SET=LEFT, GENERATE\n1, 4, ,",
        "*NSET, NSET=LEFT,\nGENERATE\n1, 4, 1",
        "*NSET,\n** a comment\n  gen,\nNSET=LEFT\n1, 2\n3, 4",
        "*NSET, NSET=LEFT,\n1, , 2, 3,\n4, 0, 0",
        "*NSET, NSET=E\n1, 2, 3\n*NSET, NSET=LEFT,\nE, 4",
        "*SURF, NA=LEFT, TY=EL\nBODY, S4",
        "*SURFACE, NAME=LEFT, TYPE=NO\n1, 1.\n2, 1.\n3\n4",
    ],
)
@pytest.mark.parametrize("set_comes_first", [False, True])
def test_ways_to_spell_one_set_before_or_after_its_members(read, text, set_comes_first):
    if set_comes_first and "BODY" in text:  # Labels may be used early, but names of sets may not.
        text = "*ELSET, ELSET=BODY, GEN\n1, 3\n" + text
    named = read(f"{text}\n{ELEMENTS}{NODES}" if set_comes_first else f"{COLUMN}{text}\n")
    x_of_edge_ends = corners(named, named.boundaries["LEFT"])[..., 0]
    assert x_of_edge_ends.tolist() == [[0, 0]] * 3
    assert named.warnings == []


# An instance's lines are a shift, and then two points on an axis and an angle to turn about it.
# The corner is where they take the point (1, 0, 0).
@pytest.mark.parametrize(
    "lines, corner",
    [
        ("1.0, , 0.5", [2, 0, 0.5]),
        (", 2.-1", [1, 0.2, 0]),
        (",\n, , , , , 1.D0, 90", [0, 1, 0]),
        ("1\n, , , , 1, , 90.,", [0, 0, -2]),
    ],
)
def test_blank_fields_of_an_instance_are_zero(read, lines, corner):
    part = f"*PART, NAME=P\n{TETRAHEDRON}*END PART\n"
    named = read(f"{part}*INSTANCE, NAME=I, PART=P\n{lines}\n*END INSTANCE\n")
    assert named.points["ALL"][1] == approx(corner)


@pytest.mark.parametrize(
    "text, point",
    [
        ("*NODE, NSET=P, SYSTEM=C\n9, 2, 90, 3", [0, 2, 3]),
        ("*NODE, NSET=P, SYSTEM=S\n9, 2, 180, 30", [-(3**0.5), 0, 1]),
        ("*SYSTEM\n1, 1, 1\n*NODE, NSET=P\n9, 1, 2, 3", [2, 3, 4]),
        ("*SYSTEM\n1, 0, 0, 1, 5, 0\n*NODE, NSET=P\n9, 1, 2, 3", [-1, 1, 3]),
        ("*SYSTEM\n0, 0, 0, 0, 2, 0\n0, 1, 1\n*NODE, NSET=P\n9, 1, 2, 3", [3, 1, 2]),
        ("*SYSTEM\n1, 1, 1\n*SYSTEM\n*NODE, NSET=P\n9, 1, 2, 3", [1, 2, 3]),
    ],
)
def test_nodes_in_other_coordinates(read, text, point):
    assert read(f"{TETRAHEDRON}{text}\n").points["P"][0] == approx(point)


@pytest.mark.parametrize("name", ["mesh/nodes.inp", "MESH\\Nodes.inp", "nodes.inp"])
def test_includes_are_found_from_the_job_or_else_from_their_parent(read, tmp_path, name):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/body.inp").write_text(f"*NODE\n*INC,\nINP={name}\n{ELEMENTS}")
    _, _, data_lines = NODES.partition("\n")
    (tmp_path / "mesh/nodes.inp").write_text(data_lines)
    named = read("*INCLUDE, INPUT=mesh/body.inp")
    assert measures(named, named.regions) == approx({"BODY": 3})


@pytest.mark.parametrize("ending", [", 4, 8", ", 4, 8,", ", 4,\n8, 1"])
def test_surplus_nodes_are_ignored_with_a_warning(read, ending):
    keyword_line, *data_lines = ELEMENTS.splitlines()
    overlong_lines = "".join(f"{line}{ending}\n" for line in data_lines)
    named = read(f"{NODES}{keyword_line}\n{overlong_lines}")
    assert measures(named, named.regions) == approx({"BODY": 3})
    assert "3 of its CPE4 elements list more than 4 nodes" in named.warnings[0]


@pytest.mark.parametrize(
    "text, warning",
    [
        ("*NSET, NSET=WATCH\n4, 29", "'WATCH' lists nodes that are not defined"),
        ("*ELSET, ELSET=MORE\n1, 29", "'MORE' lists elements that are not defined"),
        ("*NSET, NSET=A, GENRATE\n1, 4", "GENRATE is no known parameter"),
        ("*ELEMENT, TYPE=SPRINGA\n9, 1, 8", "SPRINGA (1) are not cells"),
        ("*ELEMENT, TYPE=B21\n9, 1, 8", "1 of its elements of lower dimension"),
        (f"*PART, NAME=SPARE\n{COLUMN}*END PART", "left out: SPARE"),
        ("*SURFACE, NAME=BOTH, COMBINE=UNION\nA, B", "'BOTH' is left out"),
    ],
)
def test_what_is_left_out_is_reported(read, text, warning):
    named = read(f"{COLUMN}{text}\n")
    assert named.num_cells == 3
    assert len(named.warnings) == 1
    assert warning in named.warnings[0]


def test_only_the_internal_sets_that_make_up_a_surface_are_hidden(read):
    names = ["LOAD_SET", "LAYER_S1", "_A_S1"]
    sets = "".join(f"*ELSET, ELSET={name}, INTERNAL\n1\n" for name in names)
    named = read(f"{COLUMN}{sets}*SURFACE, NAME=A\n_A_S1, S1\n")
    assert list(named.regions) == ["BODY", "LOAD_SET", "LAYER_S1"]


@pytest.mark.parametrize(
    "kind, nodes, area",
    [
        ("CAX3", "1, 5, 2", 0.5),
        ("CAX4RH", "1, 5, 6, 2", 1),
        ("CAX6M", "1, 5, 2, 3, 4, 7", 0.5),
        ("CAX8R", "1, 5, 6, 2, 3, 4, 7, 8", 1),
        ("CGAX4", "1, 5, 6, 2", 1),
        ("DCAX8", "1, 5, 6, 2, 3, 4, 7, 8", 1),
        ("CPE8", "1, 5, 6, 2, 3, 4, 7, 8", 1),
    ],
)
def test_axisymmetric_elements_say_so(read, kind, nodes, area):
    named = read(f"{NODES}*ELEMENT, TYPE={kind}, ELSET=E\n1, {nodes}\n")
    assert measures(named, named.regions) == approx({"E": area})
    assert named.axisymmetric == (kind != "CPE8")
    assert np.shape(named.points["ALL"]) == (8, 2)


@pytest.mark.parametrize(
    "text, message",
    [
        (f"{NODES}*ELEMENT, TYPE=B31\n1, 1, 2, 8", r"only elements of type B31 \(1\)"),
        (f"{COLUMN}*NSET, NSET=A, IN\n1", "INSTANCE or INTERNAL"),
        (f"{COLUMN}*NSET, NSET=A, INSTANCE=B\n1", "instance B"),
        (f"{COLUMN}*NODE\n9, <width>, 0", r"'<width>' where a number .*PARAMETER"),
        (COLUMN.replace("5, 6, 2", "5, 6"), "element 1 lacks"),
        (COLUMN.replace("CPE4", "CAXA41"), "CAXA41 are not supported"),
    ],
)
def test_decks_that_cannot_be_read_say_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text + "\n")


@pytest.mark.parametrize(
    "line, advice",
    [
        ("*ELEMNT, TYPE=CPE4", "mean *ELEMENT?"),
        ("*Elmeent, type=CPE4", "mean *ELEMENT?"),
        ("*ELMNT, TYPE=CPE4", "mean *ELEMENT?"),
        ("*ELEMENTS, TYPE=CPE4", "mean *ELEMENT?"),
        ("*ELEMENT TYPE=CPE4", "comma after *ELEMENT."),
        ("*NDOE", "mean *NODE?"),
        ("*Nodes", "mean *NODE?"),
        ("*NSTE, NSET=A", "mean *NSET?"),
        ("*ELSTE, ELSET=A", "mean *ELSET?"),
        ("*ESET, ELSET=A", "mean *NSET or *ELSET?"),
        ("*SURFCE, NAME=A", "mean *SURFACE?"),
        ("*INCLDUE, INPUT=more.inp", "mean *INCLUDE?"),
        ("*INSTANSE, NAME=A, PART=B", "mean *INSTANCE?"),
        ("*END PRAT", "mean *END PART?"),
        ("*SYSTME", "mean *SYSTEM?"),
        ("*ELGN", "mean *ELGEN?"),
    ],
)
def test_a_misspelt_keyword_of_the_mesh_is_refused(read, line, advice):
    # The column takes 13 lines. Comments and empty lines count too.
    with pytest.raises(InputError) as error:
        read(f"{COLUMN}** More\n\n  {line}\n4, 1, 5, 6, 2\n")
    assert f"Line 16, `{line}`," in str(error.value)
    assert advice in str(error.value)


def test_a_misspelt_keyword_is_found_in_an_included_file(read, tmp_path):
    (tmp_path / "cells.inp").write_text(ELEMENTS + ELEMENTS.replace("ELEMENT", "ELEMET"))
    with pytest.raises(InputError, match=r"Line 5 of cells\.inp, `\*ELEMET"):
        read(f"{NODES}*INCLUDE, INPUT=cells.inp\n")


# Keywords of Abaqus and CalculiX, among them all that start much as one of the mesh's does.
REAL_KEYWORDS = """
    ASSEMBLY, BOUNDARY, CLOAD, EL FILE, EL PRINT, ELASTIC, ELECTRICAL CONDUCTIVITY, ELECTROMAGNETIC,
    ELEMENT MATRIX OUTPUT, ELEMENT OPERATOR OUTPUT, ELEMENT OUTPUT, ELEMENT PROGRESSIVE ACTIVATION,
    ELEMENT RECOVERY MATRIX, ELEMENT RESPONSE, ELEMENT SOLUTION-DEPENDENT VARIABLES,
    ELEMENT USER OUTPUT VARIABLES, EMBEDDED ELEMENT, END ASSEMBLY, END LOAD CASE, END STEP,
    ENERGY PRINT, ENRICHMENT, EOS, EQUATION, FILE FORMAT, FILM, FILTER, GAP, GEL, IMPEDANCE, IMPORT,
    INCIDENT WAVE, INCREMENTATION OUTPUT, INITIAL CONDITIONS, INTERFACE, MAP SOLUTION, MASS,
    MATERIAL, MODAL DYNAMIC, MODEL CHANGE, MPC, NETWORK MPC, NETWORK STIFFNESS RATIO, NO ANALYSIS,
    NO COMPRESSION, NO TENSION, NODAL ENERGY RATE, NODAL THICKNESS, NODE FILE, NODE OUTPUT,
    NODE PRINT, NODE RESPONSE, NONLINEAR BH, NONSTRUCTURAL MASS, NORMAL, PAPERBOARD HARDENING,
    PARAMETER, PARTICLE GENERATOR, PARTICLE OUTLET, POST OUTPUT, PREPRINT, PRINT, RESTART,
    RIGID SURFACE, SECTION PRINT, SELECT EIGENMODES, SFILM, SOLID SECTION, STEP, SUBMODEL,
    SURFACE BEHAVIOR, SURFACE FLAW, SURFACE INTERACTION, SURFACE PROPERTY ASSIGNMENT,
    SURFACE SECTION, SURFACE SMOOTHING, SURFACE TENSION, SYMMETRIC MODEL GENERATION, USER ELEMENT
"""


def test_real_keywords_and_their_abbreviations_are_skipped(read):
    keywords = [keyword.strip() for keyword in REAL_KEYWORDS.split(",")]
    spellings = {
        keyword[:end].strip() for keyword in keywords for end in range(1, len(keyword) + 1)
    }
    # These spellings mean a keyword of the mesh, and are rightly read as that.
    of_mesh = ["ELEMENT", "NODE", "SURFACE", "PART", "INCLUDE"]
    skipped = [word for word in spellings if not any(name.startswith(word) for name in of_mesh)]
    assert {*keywords, "NODE P", "ELEMENT S", "MODE", "PARA"} <= set(skipped)

    named = read(COLUMN + "".join(f"*{word}, NAME=A\n1, 2\n" for word in sorted(skipped)))
    assert (named.num_cells, named.warnings) == (3, [])


def test_a_comment_with_one_star_is_refused_only_where_it_would_hide_data(read):
    named = read("* Nodes\n" + NODES + "* Elements\n" + ELEMENTS)
    assert measures(named, named.regions) == approx({"BODY": 3})

    with pytest.raises(InputError, match=r"Did you mean \*ELEMENT"):
        read(COLUMN.replace("2, 2, 6", "* Elements\n2, 2, 6"))
