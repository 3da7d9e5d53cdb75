"""XDMF files, as DOLFINx, meshio and PyLith write them.

Start with `reader`. `tree` follows the references and includes of the XML, `arrays` reads the
values that it points to, and `topology` turns those into elements.

The rules are those of "XDMF Model and Format" at xdmf.org.
"""
