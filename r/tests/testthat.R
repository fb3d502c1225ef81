library(testthat)
library(cpueflow)

test_check("cpueflow")
