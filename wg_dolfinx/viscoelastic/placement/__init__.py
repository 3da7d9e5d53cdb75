"""Where on the mesh a condition or a material acts: its *place*.

A place passes through these types, from the user's words to an integral:

    Region    what the user gives: a locator, mesh tags, indices (`calculus/regions.py`)
    Zone      a region that may end within cells or facets, with the formulas of its edge
    Cover     how a load's place lies on the mesh, ready for use (`conditions/actions.py`)
    Domain    whole cells or facets, with the means to integrate over them (`loads/`)

Start at `site.py`. Its `MeshSite` is no place, but the mesh that a condition asks for one.

    site          answers a condition's questions, with the modules below
    entities      the cells and the facets of a mesh, behind one interface
    zone          the `Zone`
    locators      turns a user's locator into a `Zone`, by sampling it
    coverage      measures a `Zone`, and turns it into a `Cover`
    corners       finds where a locator's tolerance reaches round a corner
    surfaces      finds the facets of a surface inside the body
    points        finds the cells and facets that touch a `Point`
    nearest       the point of the boundary that stands in for one just outside
    point_means   the mean over those cells that stands for the displacement there
    point_fields  the fields with which a force or a support acts at a `Point`
    curves        what must be known of a boundary whose facets miss its true shape
"""
