sets <- made_sets()

test_that("factors, text, dates and logicals give glm's model", {
  sets$light <- sets$depth > 150
  sets$port <- rep(c("Vigo", "\u6c17\u4ed9\u6cbc", "NA"), length.out = nrow(sets))
  formula <- catch ~ gear + date + light + port + offset(log(hooks))
  m <- fit(formula, sets, family = poisson())
  peer <- glm(formula, poisson(), sets)
  expect_setequal(names(coef(m)), names(coef(peer)))
  expect_within(coef(m)[names(coef(peer))], coef(peer), relative = 1e-4)
  expect_within(tidy(m)$std.error, sqrt(diag(vcov(peer)))[names(coef(m))], relative = 1e-3)
  expect_within(c(AIC(m), BIC(m)), c(AIC(peer), BIC(peer)), 1e-5)
  expect_within(residuals(m, "response"), residuals(peer, "response"), 1e-4)
  new <- droplevels(sets[sets$gear == "nylon", ][1:5, ])
  expect_within(predict(m, new)$est, predict(peer, new), 1e-5)
})

test_that("the rows come back as they were given", {
  sets$note <- c(NA, "torn line")
  sets$hauled <- as.POSIXct(sets$date, tz = "Asia/Tokyo") + c(3600, NA)
  sets$gear <- factor(sets$gear, c("wire", "unused", "nylon"))
  expect_identical(predict(fit(catch ~ gear + date, sets, family = poisson()))[names(sets)], sets)
})

test_that("a missing value is refused, whatever its type", {
  for (name in c("catch", "gear", "date", "depth")) {
    holed <- sets
    holed[[name]][7] <- NA
    expect_error(fit(catch ~ gear + date + depth, holed, family = poisson()), paste0(name, ".*7"), class = "cpueflow_error")
  }
})

test_that("weights count rows, and a constant of the caller's can stand in a formula", {
  degree <- 2
  sets$times <- rep(1:3, length.out = nrow(sets))
  m <- fit(catch ~ poly(depth, degree), sets, family = poisson(), weights = sets$times)
  expect_within(fitted(m), fitted(glm(catch ~ poly(depth, 2), poisson(), sets, weights = times)), relative = 1e-5)
})

test_that("a dispersion formula gives each gear its own variance", {
  m <- fit(log(hooks) ~ gear, sets, dispersion_formula = ~gear)
  apart <- vapply(split(sets, sets$gear), function(rows) as.numeric(logLik(lm(log(hooks) ~ 1, rows))), 1)
  expect_within(as.numeric(logLik(m)), sum(apart), 1e-5)
})
