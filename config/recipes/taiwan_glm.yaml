# A delta-lognormal GLM with a stepwise search and a bootstrap. See docs/recipes/taiwan_glm.md.
citation: >-
  Wu, X.-H., Hung, C.-Y. and Tsai, W.-P. Update on the CPUE standardization of the blue shark caught by the
  Taiwanese large-scale tuna longline fishery in the Indian Ocean.

reporting:
  observers: alone

derived:
  cell: {kind: cell, size: 5}
  gear_class: {kind: classes, of: hbf, breaks: [6, 10, 16], labels: [1-5, 6-9, 10-15, over 15]}

model:
  formula: >-
    factor(year):factor(quarter) + cell + gear_class + ns(effort, 10) + vessel_class + target_group
    + gear_class:target_group
  family: delta_lognormal

selection:
  strategy: stepwise
  criterion: aic

index:
  weights: observed
  back_transform: sigma

intervals:
  method: bootstrap
  resample: sets
  replicates: 1000

recommended:
  model:
    aggregated: true
    area_trends: cell
    encounter_effort: true
  intervals:
    resample: trips
  index:
    areas: cell
