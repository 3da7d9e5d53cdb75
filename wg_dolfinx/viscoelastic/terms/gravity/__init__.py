"""The restoring force of gravity, which a `Buoyancy` adds to the equations.

Start at `buoyancy`, which states the term and has its share within cells. `interfaces` has the
share of the facets where the density jumps. `fields` evaluates the density and gravity for both.
"""
