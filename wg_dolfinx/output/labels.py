"""The words on a plot's axes and panels."""


def with_unit(label: str, unit: str | None) -> str:
    """A label such as "time (kyr)", or the label alone if the unit is not known."""
    return f"{label} ({unit})" if unit else label
