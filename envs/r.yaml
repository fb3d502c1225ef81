# R for `make check-r`. fmesher is optional, and the tests that need it skip without it.
channels:
  - conda-forge
dependencies:
  - r-base=4.5
  - r-bit64
  - r-data.table
  - r-dharma
  - r-dplyr
  - r-generics
  - r-glmmtmb
  - r-haven
  - r-jsonlite
  - r-mgcv
  - r-reticulate
  - r-roxygen2
  - r-sf
  - r-testthat
  - r-units
  - r-withr
