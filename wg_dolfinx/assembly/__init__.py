"""Dense cell tensors of UFL forms, on single cells or on patches of cells."""
