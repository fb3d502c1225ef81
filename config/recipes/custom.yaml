# Fits `model` as the fleet writes it, and selects nothing. See docs/recipes/custom.md.
model:
  adapt: false

selection:
  strategy: none

index:
  method: auto  # a sum over the grid for a model with fields or a smooth of position, and otherwise marginal means
  bias_correct: true

recommended:
  model:
    aggregated: true
    encounter_effort: true
