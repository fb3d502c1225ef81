source(test_path("recorded", "cases.R"), local = TRUE)
m <- fit(fish ~ depth, hauls, lattice(hauls), "year", poisson(), "off", "ar1")

test_that("draws scatter as the standard errors say, and sum to the index", {
  withr::local_seed(1)
  draws <- predict(m, cells, nsim = 1000)
  expect_within(apply(draws, 1, sd), predict(m, cells, se_fit = TRUE)$est_se, relative = 0.1)
  index <- get_index(predict(m, cells, return_tmb_object = TRUE), area = 4)
  summed <- get_index_sims(draws, area = rep(4, nrow(cells)))
  expect_identical(summed$year, index$year)
  expect_within(summed$est, index$est, relative = 0.03)
  expect_within(summed$se, index$se, relative = 0.1)
  expect_equal(exp(rowMeans(log(matrix(get_index_sims(draws, return_sims = TRUE)$.value, 5, byrow = TRUE)))) * 4, exp(summed$log_est))
  expect_error(get_index_sims(predict(m, cells, "response", nsim = 2)), "not marked as logs")
  at_once <- update(m, do_index = TRUE, predict_args = list(newdata = cells), index_args = list(area = 4))
  expect_equal(get_index(at_once), index)
  expect_equal(get_index_split(m, cells, TRUE, 3, area = 4), index)
})

test_that("a projection has the mean and the spread of a forecast", {
  withr::local_seed(1)
  future <- transform(cells[cells$year > 2003, ], year = year + 1)
  forecast <- predict(update(m, extra_time = 2006), future, se_fit = TRUE)
  projected <- project(m, future, 400)$est
  expect_within(rowMeans(projected) / forecast$est_se, forecast$est / forecast$est_se, 0.2)
  expect_within(apply(projected, 1, sd), forecast$est_se, relative = 0.15)
  expect_error(project(m, cells), "beyond")
})

test_that("simulated data give back their parameters", {
  rows <- survey[rep(1:400, 3), c("X", "Y", "year", "depth")]
  made <- sdmTMB_simulate(~depth, rows, lattice(rows), nbinom2(), "year", c(1, 0.5), range = 60, sigma_E = 0.7, phi = 3, seed = 1)
  expect_named(made, c("year", "X", "Y", "epsilon_st", "mu", "eta", "observed", "(Intercept)", "depth"))
  expect_equal(log(made$mu), 1 + 0.5 * rows$depth + made$epsilon_st)
  again <- fit(observed ~ depth, made, lattice(rows), "year", nbinom2(), "off")
  found <- rbind(tidy(again), tidy(again, "ran_pars"))
  expect_within(found$estimate / found$std.error, c(1, 0.5, 60, 3, 0.7) / found$std.error, 3)
  expect_error(sdmTMB_simulate(~depth, rows, lattice(rows), nbinom2(), B = 1:2, range = 60, sigma_O = 1), "phi")
})

test_that("anova(), DHARMa and visreg agree with glm", {
  small <- fit(fish ~ depth, hauls, family = poisson())
  large <- update(small, . ~ . + vessel)
  peer <- glm(fish ~ depth + vessel, poisson(), hauls)
  expect_within(anova(large, small)$Chisq[2], anova(peer)$Deviance[3], 1e-4)
  expect_within(anova(large)$deviance[-1], anova(peer)$Deviance[-1], 1e-4)
  expect_within(deviance(large), deviance(peer), 1e-4)
  expect_error(anova(small, update(small, data = hauls[-1, ])), "same rows")
  skip_if_not_installed("DHARMa")
  gap <- function(model) with(dharma_residuals(simulate(model, 200, 1, "mle-mvn"), model, plot = FALSE), max(abs(observed - expected)))
  expect_lt(gap(m), 0.07)
  expect_gt(gap(small), 0.1)
  skip_if_not_installed("visreg")
  shown <- function(model) visreg::visreg(model, "depth", plot = FALSE)$fit$visregUpr
  expect_within(shown(large), shown(peer), 1e-4)
})

test_that("categories give an index each, and shares of their sum", {
  rows <- rbind(transform(hauls, age = 2, y = fish), transform(hauls, age = 10, y = count))
  aged <- suppressWarnings(fit(y ~ 0 + age:factor(year), rows, lattice(rows), "year", poisson(), "on", "off", category = "age", factors = 2))
  grid <- replicate_df(cells, "age", c(10, 2))
  index <- get_index(predicted <- predict(aged, grid, return_tmb_object = TRUE), bias_correct = FALSE)
  expect_equal(index$est, as.vector(tapply(exp(predicted$data$est), grid[c("year", "age")], sum)))
  shares <- composition(aged, cells[1:6, 1:3], bias_correct = FALSE)
  expect_equal(shares[c("age", "year")], index[c("age", "year")])
  expect_equal(shares$proportion, index$est / ave(index$est, index$year, FUN = sum))
  loading <- function(name) aged$parameters$estimate[aged$parameters$term == paste0("loading_O(", name, ")")]
  expect_equal(correlations(aged)$correlation, sign(loading("2, 1")) * loading("10, 1") / sqrt(loading("10, 1")^2 + loading("10, 2")^2))
})

test_that("rows take their family from a column", {
  rows <- rbind(transform(hauls, type = "count", y = fish), transform(hauls, type = "met", y = caught))
  both <- fit(y ~ 0 + type + type:depth, rows, family = list(count = poisson(), met = binomial("cloglog")), family_by = "type")
  apart <- logLik(glm(fish ~ depth, poisson(), hauls)) + logLik(glm(caught ~ depth, binomial("cloglog"), hauls))
  expect_within(as.numeric(logLik(both)), as.numeric(apart), 1e-4)
  expect_output(print(both), "Family of met")
})

test_that("UTM coordinates are in kilometres from the zone's meridian", {
  skip_if_not_installed("sf")
  expect_equal(unlist(add_utm_columns(data.frame(longitude = -129, latitude = 1e-9))[c("X", "Y")]), c(X = 500, Y = 0), tolerance = 1e-6)
  expect_identical(get_crs(data.frame(longitude = 80, latitude = -20)), 32744)
})
