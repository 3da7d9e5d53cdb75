"""Material laws: one to a file, with its parameters and their checks.

Every law is a sum of Maxwell *arms*: springs and dashpots in series, that stand side by side.
Start at `material`, which has what all laws share, and then read `maxwell`, the shortest law.
`elasticity` has the instantaneous tensors.
"""
