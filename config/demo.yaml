# Two simulated fleets. Each writes its true index to results/<fleet>/truth.csv, and the report draws it.
# The first has observers on 15% of its trips, and logbooks that come to report more of the catch.
# config/five_recipes.yaml runs all five published recipes in the same way.
seed: 1
report:
  title: Standardised CPUE of two simulated longline fleets
  figures: main  # `all` adds the appendix's figures

fleets:
  standard:
    recipe: standard
    simulate: {scenario: mixed, ocean: indian, years: [2016, 2023], observed: 0.15, reported: [0.3, 0.7]}
    totals: true
    mesh: {knots: 20}

  taiwan_glm:
    recipe: taiwan_glm
    variant: published
    simulate: {scenario: target_shift, ocean: indian, years: [2016, 2023]}
    intervals: {replicates: 100}
