skip_if_not_installed("mgcv")

test_that("a smooth of position by year is mgcv's, on its sample of over 2,000 positions", {
  withr::local_seed(1)
  sets <- data.frame(lon = runif(2400, 0, 6), lat = runif(2400, 0, 4), year = rep(2001:2008, 300))
  sets$catch <- with(sets, sin(lon + year / 2) * cos(lat) + rnorm(2400, sd = 0.3))
  formula <- catch ~ factor(year) + s(lon, lat, k = 12) + ti(lon, lat, year, d = c(2, 1), k = c(12, 4))
  ours <- fit(formula, sets)
  peer <- mgcv::gam(formula, data = sets, method = "ML")
  expect_within(as.numeric(logLik(ours)), -unname(peer$gcv.ubre), 1e-3)
  expect_within(fitted(ours), fitted(peer), 1e-3)
  expect_true(all(c("sd__ti(lon,lat,year)1", "sd__ti(lon,lat,year)2") %in% tidy(ours, "ran_pars")$term))
})
