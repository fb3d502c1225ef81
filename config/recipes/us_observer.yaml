# A delta-lognormal GLM by forward selection, refitted as a mixed model. See docs/recipes/us_observer.md.
# Closures (filters.closures) and periods belong to the fleet.
citation: >-
  Zhang, X., Cortés, E. and Diaz, G. Standardized catch rates of blue sharks in the western North Atlantic Ocean
  from the U.S. pelagic longline observer program 1992-2014 and 2015-2021.

reporting:
  observers: alone

derived:
  swordfish_quartile: {kind: quantiles, of: swordfish, per: effort, number: 4}
  tuna_quartile: {kind: quantiles, of: tunas, per: effort, number: 4}
  lights: {kind: presence, of: lightsticks}

model:
  formula: >-
    factor(year) + area + factor(quarter) + lights + experiment + swordfish_quartile + tuna_quartile
    + factor(year):area + factor(year):factor(quarter) + area:swordfish_quartile + area:tuna_quartile
  family: delta_lognormal
  year_interactions: random
  reml: true

selection:
  strategy: forward
  least_reduction: 0.01
  significance: 0.05
  hierarchy: false

index:
  weights: observed
  back_transform: finney

intervals:
  method: delta

recommended:
  model:
    aggregated: true
    area_trends: area
    encounter_effort: true
  selection:
    hierarchy: true
  index:
    areas: area
