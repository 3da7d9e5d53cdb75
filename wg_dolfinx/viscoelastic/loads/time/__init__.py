"""When a load jumps, bends, or does something too brief for samples to find.

Start at `fit.LoadFitter`, which gives an integrator with a tolerance polynomials that miss nothing.

- `breaks` holds the times at which loads are known to jump or bend. `factors` finds those that
  follow from linear expressions, `passages` searches for the others by bounds, and `bisection` by
  samples alone.
- `scanning` finds from a load's bounds the times at which something brief may happen.
- `survey` notes the loads' peaks before the steps get there.
- `skipped` warns if fixed steps pass over a pulse, with the tests in `misjudged`.
"""
