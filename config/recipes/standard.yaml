# The method that cpueflow proposes. docs/recipes/standard.md gives the reason for each choice.
clusters:
  number: auto
  root: 4
  by: trip
  habits: true
  without_catch: true

reporting:
  silent_trips: auto
  lapses: auto

mesh:
  knots: 100
  most_knots: 400

grid:
  ground: known

model:
  formula: >-
    0 + factor(year) + factor(quarter) + s(month, bs = "cc", k = 6) + area + s(hbf, k = 6) + target_group + cluster
    + gear + I(lightsticks > 0) + experiment + vessel_class + vessel_era + under_reporting + (1|vessel) + (1|trip)
  smooth_knots: {month: [0.5, 12.5]}
  family: tweedie
  spatial: true
  spatiotemporal: ar1
  tailor: true
  aggregated: true

selection:
  strategy: candidates
  families: [nb2, tweedie, delta_gamma_poisson_link]
  family_criterion: simplest_held_out
  family_model: {spatiotemporal: "off"}
  structures:
    standard model: {}

cross_validation:
  folds: 5
  family_folds: 2
  unit: trip

index:
  catchability: {under_reporting: 0}

sweeps:
  creep: [1]
