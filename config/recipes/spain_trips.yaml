# A lognormal GLM of trips' catch in weight. See docs/recipes/spain_trips.md.
citation: >-
  Ramos-Cartelle, A., García-Cortés, B. and Fernández-Costa, J. Updated standardized catch rates in biomass for the
  Indian stock of blue shark (Prionace glauca) from the Spanish surface longline fleet for the period 2001-2023.

reporting:
  observers: none

trips: true

zeros:
  exclude: true
  limit: 0.05

derived:
  ratio:
    kind: classes
    of: swordfish
    per: [swordfish, catch]
    breaks: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

model:
  formula: factor(year) + factor(quarter) + area + ratio + gear + factor(quarter):area
  family: gaussian  # of log(catch / effort)

index:
  weights: equal
  back_transform: standard_error

intervals:
  method: delta

assessment:
  units: biomass

sensitivities:
  usual gear only:
    filters: {commonest: [gear]}
  without the ratio:
    model: {leave_out: [ratio]}
  swordfish CPUE for the ratio:
    zeros: {also: [swordfish]}
    model:
      formula: factor(year) + factor(quarter) + area + log(swordfish / effort) + gear + factor(quarter):area

mixture:  # the fourth sensitivity run
  formula: factor(year) + factor(quarter) + area + gear + factor(quarter):area
  components: 2

recommended:
  model:
    aggregated: true
    area_trends: area
    encounter_effort: true  # for a fleet that chooses a delta family
    leave_out: [ratio]
  index:
    areas: area
    back_transform: sigma
