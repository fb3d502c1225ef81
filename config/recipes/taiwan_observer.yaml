# A GLMM with AR(1) spatio-temporal fields for observer records. See docs/recipes/taiwan_observer.md.
citation: >-
  Huynh, H. H. and Tsai, W.-P. Spatio-temporal dynamics through standardized CPUE for blue shark caught by the
  Taiwanese large-scale tuna longline fishery in the Indian Ocean from 2005 to 2023.

reporting:
  observers: alone

derived:
  gear_class: {kind: classes, of: hbf, breaks: [5, 10, 15], labels: [shallow, middle, deep, ultra-deep]}

mesh:
  knots: 212

model:
  formula: >-
    factor(year) + gear_class + factor(quarter) + vessel_class + factor(year):gear_class + gear_class:factor(quarter)
  family: delta_lognormal
  spatial: true
  spatiotemporal: ar1

selection:
  strategy: candidates
  families: [tweedie, poisson, delta_gamma, nb1, nb2, delta_lognormal]
  family_criterion: aic_and_bic
  criterion: aic
  structures:
    M-1: {formula: "1", spatial: false, spatiotemporal: "off"}  # shown, but with no year it is never selected
    M-2: {formula: factor(year)}
    M-3: {formula: factor(year) + gear_class + vessel_class}
    M-4: {formula: "factor(year) + gear_class + factor(quarter) + vessel_class + factor(year):gear_class"}
    M-5: {}  # the full model

intervals:
  method: draws
  replicates: 1000

recommended:
  model:
    aggregated: true
    encounter_effort: true
    year_interactions: random
  selection:
    family_criterion: held_out
