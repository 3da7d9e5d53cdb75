"""When a load jumps, bends, or does something too brief for samples to find.

Start at `fit.LoadFitter`. It fits a polynomial in time to the loads over a step, and makes sure
that the polynomial misses nothing. `protocols` says what this folder needs to know of the loads.

- Jumps and bends. `breaks` holds the times of those that are known beforehand, and `knots` finds
  such times in piecewise linear expressions. For other loads, `passages` searches by interval
  arithmetic, and `bisection` by samples alone.
- Brief pulses. `hiding` estimates how much of a load could hide between two samples, and
  `scanning` turns that into times at which to sample. `unresolved` warns of a pulse that is too
  brief for the digits of the time.
- Steps with a tolerance. `survey` notes the loads' peaks before the steps get there. `checking`
  tests a polynomial between its samples, and `chords` gives a line where no polynomial fits.
- Fixed steps. `skipped` warns if they pass over a pulse. It looks at the times from `suspects`,
  with the tests in `misjudged`.
- `outside` warns of a history that lies outside the run.
"""
