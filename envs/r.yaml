# R for `make check-r`. conda-forge has no visreg, and no fmesher for this R. The tests that need them skip.
channels:
  - conda-forge
dependencies:
  - r-base=4.5
  - r-bit64
  - r-data.table
  - r-dharma
  - r-dplyr
  - r-emmeans
  - r-generics
  - r-ggeffects
  - r-glmmtmb
  - r-haven
  - r-jsonlite
  - r-mgcv
  - r-remotes
  - r-reticulate
  - r-roxygen2
  - r-sf
  - r-testthat
  - r-units
  - r-withr
