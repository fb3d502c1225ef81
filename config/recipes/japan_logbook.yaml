# A spatio-temporal GLMM for logbooks. See docs/recipes/japan_logbook.md.
citation: >-
  Kai, M. and Semba, Y. Spatio-temporal model for CPUE standardization: application to blue shark caught by
  Japanese tuna longline fishery from 1994 to 2023.

filters:
  ranges:
    hbf: [3, 25]
  reporting_rate:
    quantile: 0.25  # of observers' rates; with no observer file and no threshold, nothing is removed

reporting:
  observers: threshold

clusters:
  number: 4

mesh:
  knots: 100

model:
  formula: 0 + factor(year) + factor(quarter) + cluster + (1|vessel)
  family: hurdle_nb2
  spatial: true
  spatiotemporal: iid
  anisotropy: true

selection:
  strategy: candidates
  families: [poisson, nb2, tweedie, hurdle_nb2]
  family_criterion: aic_and_bic
  criterion: aic_and_bic
  structures:
    Model 0: {formula: 0 + factor(year), spatial: false, spatiotemporal: "off"}
    Model 1: {formula: 0 + factor(year), spatiotemporal: "off"}
    Model 2: {formula: 0 + factor(year)}
    Model 3: {formula: 0 + factor(year) + (1|vessel)}
    Model 4: {formula: 0 + factor(year) + factor(quarter) + (1|vessel)}
    Model 5: {}  # the full model

cross_validation:
  enabled: true
  folds: 10
  score: rmse

intervals:
  method: delta

recommended:
  model:
    aggregated: true
    encounter_effort: true
  selection:
    family_criterion: held_out
  cross_validation:
    unit: trip
