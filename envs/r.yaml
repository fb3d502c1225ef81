# R for `make check-r`. fmesher is optional, and the tests that need it skip without it.
channels:
  - conda-forge
dependencies:
  - r-base=4.5
  - r-dharma
  - r-generics
  - r-glmmtmb
  - r-jsonlite
  - r-reticulate
  - r-roxygen2
  - r-testthat
  - r-withr
