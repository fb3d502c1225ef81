# Five simulated fleets, one for each published recipe. Each writes its true index to results/<fleet>/truth.csv.
# The data, meshes and numbers of replicates are small, so that this runs in minutes; no step is left out.
seed: 1
report:
  title: Standardised CPUE of five simulated longline fleets

fleets:
  japan_logbook:
    recipe: japan_logbook
    variant: published
    simulate: {scenario: mixed, ocean: indian}
    filters:
      reporting_rate: {threshold: 0.2}
    mesh: {knots: 25}
    sweeps: {thresholds: [0.5], clusters: [3], knots: [0.5]}

  taiwan_observer:
    recipe: taiwan_observer
    variant: published
    simulate: {scenario: contraction, ocean: pacific}
    mesh: {knots: 25}

  taiwan_glm:
    recipe: taiwan_glm
    variant: published
    simulate: {scenario: target_shift, ocean: indian}
    intervals: {replicates: 200, chunk: 100}
    retrospective: 2

  spain_trips:
    recipe: spain_trips
    variant: published
    simulate: {scenario: target_shift, ocean: indian, trips: 4, catch_rate: 3}
    columns: {catch: BSH_kg, swordfish: SWO_kg}
    both_variants: true
    self_test: {replicates: 50}

  us_observer:
    recipe: us_observer
    variant: published
    simulate: {scenario: better_vessels, ocean: atlantic}
    periods: [[2014, 2018], [2019, 2023]]
