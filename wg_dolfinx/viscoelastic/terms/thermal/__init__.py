"""What a `Temperature` does to a body.

Start at `temperature`, which evaluates it and scales the materials' times. `checks` has its errors
and its warning, and `strain` the thermal expansion.
"""
