# The tuna commissions' joint GLM, fitted to every row. See docs/recipes/joint_longline.md.
citation: >-
  Hoyle, S. D. and others. Collaborative study of tropical tuna CPUE from multiple Indian Ocean longline fleets.
  Regional scaling: Hoyle, S. D. and Langley, A. D. (2020), Fisheries Research 228, 105586.

reporting:
  observers: none

derived:
  cell: {kind: cell, size: 5}

clusters:
  number: 4

model:
  formula: factor(year) + cell + vessel + cluster + ns(effort, 10)  # by quarter, factor(year) becomes factor(step)
  family: delta_lognormal
  equal_strata: cell

selection:
  strategy: none

grid:
  cell_size: 5

index:
  step: quarter
  method: grid
  apart: true
