sets <- made_sets()
peer <- function(formula, rows) coef(glm(formula, poisson(), rows, offset = log(hooks)))

test_that("a fit is updated with its own data, offset, family and constants", {
  fits <- list()
  for (degree in 1:2) {
    rows <- sets[sets$year == 2020 + degree, ]
    family <- list(poisson(), nbinom2())[[degree]]
    fits[[degree]] <- sdmTMB(catch ~ poly(depth, degree), rows, family = family, offset = log(rows$hooks))
  }
  expected <- peer(catch ~ poly(depth, 1) + gear, sets[sets$year == 2021, ])
  expect_within(coef(update(fits[[1]], . ~ . + gear)), expected, 1e-4)
  expect_length(coef(update(fits[[1]], . ~ poly(depth, degree))), 3)
  saveRDS(fits[[1]], file <- withr::local_tempfile())
  rm(rows, family, degree)
  expect_within(coef(update(update(readRDS(file)), . ~ . + gear)), expected, 1e-4)
  expect_within(coef(eval(update(fits[[1]], . ~ . + gear, evaluate = FALSE))), expected, 1e-4)
})

test_that("new rows never get the offset of the old ones", {
  rows <- sets
  m <- fit(catch ~ depth, rows, family = poisson(), offset = log(rows$hooks))
  turned <- rows[rev(seq_len(nrow(rows))), ]
  expect_error(update(m, data = turned), "`offset`", class = "cpueflow_error")
  expect_within(coef(update(m, data = turned, offset = log(turned$hooks))), coef(m), 1e-5)
  expect_within(coef(update(m, data = transform(rows, depth = -depth))), coef(m) * c(1, -1), 1e-5)
  rows <- sets[1:200, ]
  expect_within(coef(update(m, data = rows)), peer(catch ~ depth, rows), 1e-4)
  expect_within(coef(update(m, offset = NULL)), coef(glm(catch ~ depth, poisson(), sets)), 1e-4)
})

test_that("both formulas of a two-part model change", {
  m <- update(fit(list(catch ~ 1, catch ~ depth), sets, family = delta_gamma()), . ~ . + gear)
  expect_named(coef(m, model = 1), c("(Intercept)", "gearnylon"))
  expect_named(coef(m, model = 2), c("(Intercept)", "depth", "gearnylon"))
})
