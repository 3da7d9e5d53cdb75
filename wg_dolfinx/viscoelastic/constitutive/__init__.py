"""How the materials turn strain into stress."""
