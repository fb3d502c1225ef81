sets <- made_sets()
m <- fit(catch ~ 0 + factor(year) + (1 | vessel), sets, time = "year", family = nbinom2(), offset = log(sets$hooks))

test_that("random intercepts agree with glmmTMB", {
  skip_if_not_installed("glmmTMB")
  peer <- glmmTMB::glmmTMB(catch ~ 0 + factor(year) + (1 | vessel), sets, glmmTMB::nbinom2(), offset = log(hooks))
  expect_within(AIC(m), AIC(peer), 1e-3)
  expect_within(fitted(m), fitted(peer), relative = 1e-3)
  expect_within(tidy(m, "ran_vals")$estimate, glmmTMB::ranef(peer)$cond$vessel[[1]], 1e-3)
  expect_output(print(m), sprintf("sd\\(vessel\\).*AIC: %.1f", floor(10 * AIC(peer)) / 10))
})

test_that("an index leaves the vessels out only when asked to", {
  years <- data.frame(year = 2020:2023, vessel = "a")
  cells <- function(...) predict(m, years, offset = numeric(4), return_tmb_object = TRUE, ...)
  expect_error(get_index(cells()), "re_form_iid = NA")
  index <- get_index(cells(re_form_iid = NA), bias_correct = FALSE, level = 0.9)
  expect_within(index$lwr, exp(tidy(m, conf.level = 0.9)$conf.low), relative = 1e-4)
})

test_that("simulations follow the seed and have the fitted mean", {
  draws <- simulate(m, 200, seed = 1)
  expect_identical(dim(draws), c(nrow(sets), 200L))
  expect_identical(draws, simulate(m, 200, seed = 1))
  expect_within(mean(draws), mean(fitted(m)), relative = 0.02)
})

test_that("residuals and DHARMa pass the true model and fail a Poisson one", {
  wrong <- update(m, family = poisson())
  withr::local_seed(1)
  expect_within(sd(residuals(m)), 1, 0.1)
  expect_gt(sd(residuals(wrong)), 1.4)
  skip_if_not_installed("DHARMa")
  uniformity <- function(model) {
    DHARMa::testUniformity(suppressWarnings(DHARMa::simulateResiduals(model)), plot = FALSE)$p.value
  }
  expect_gt(uniformity(m), 0.05)
  expect_lt(uniformity(wrong), 0.001)
})

test_that("each part of a delta model has the residuals of its own glm", {
  delta <- fit(catch ~ factor(year), sets, family = delta_gamma())
  caught <- sets$catch > 0
  expect_within(residuals(delta, "response", 1), residuals(glm(caught ~ factor(year), binomial(), sets), "response"), 1e-4)
  sizes <- residuals(delta, "response", 2)
  expect_identical(is.na(sizes), !caught)
  expect_within(sizes[caught], residuals(glm(catch ~ factor(year), Gamma("log"), sets[caught, ]), "response"), 1e-3)
})

test_that("a fit survives saveRDS()", {
  saveRDS(m, file <- withr::local_tempfile())
  kept <- readRDS(file)
  expect_equal(predict(kept), predict(m))
  expect_identical(simulate(kept, seed = 1), simulate(m, seed = 1))
})

test_that("what cpueflow lacks is refused by name", {
  refused <- function(call, words) expect_error(call, words, class = "cpueflow_error")
  refused(update(m, priors = sdmTMBpriors(threshold_breakpt_cut = normal())), "`threshold_breakpt_cut`")
  refused(update(m, bayesian = TRUE), "`bayesian`")
  refused(update(m, control = sdmTMBcontrol(map = list(b_j = factor(c(NA, 1:3))))), "`map` of b_j")
  refused(update(m, family = binomial("probit")), "probit")
  refused(update(m, family = Beta()), "Beta")
  refused(update(m, spatial = "on"), "needs `mesh`")
  refused(update(m, catch ~ breakpt(depth)), "breakpt")
  refused(predict(m, se.fit = TRUE), "`se.fit`")
  refused(predict(m, transform(sets, year = 2030), offset = "hooks"), "2030")
  refused(simulate(m, newdata = sets), "`newdata`")
})

test_that("what R would answer with NULL is refused, so that no check passes for want of a value", {
  for (call in alist(m$gradients, m$sd_report)) expect_error(eval(call), class = "cpueflow_error")
  expect_error(tidy(m, "ran_vcov"), "`effects`", class = "cpueflow_error")
  expect_error(residuals(m, "mle-mcmc"), "`type`", class = "cpueflow_error")
})

test_that("sanity() fails a fit that has no standard errors, or was never made", {
  expect_true(all(unlist(sanity(m, silent = TRUE))))
  expect_false(sanity(m, gradient_thresh = 0, silent = TRUE)$gradients_ok)
  doubled <- suppressWarnings(fit(catch ~ depth + I(2 * depth), sets, family = poisson()))
  expect_false(any(unlist(sanity(doubled, silent = TRUE)[c("hessian_ok", "se_na_ok", "all_ok")])))
  expect_false(sanity(try(stop("no fit"), silent = TRUE)))
})

test_that("a censored catch has the likelihood of its bounds", {
  upper <- sets$catch + ifelse(sets$depth > 250, NA, ifelse(sets$depth > 200, 2, 0))
  censored <- suppressMessages(fit(catch ~ 1, sets, family = censored_poisson(), control = sdmTMBcontrol(censored_upper = upper)))
  loglik <- function(mu) sum(log(ppois(sets$catch - 1, mu, FALSE) - ppois(ifelse(is.na(upper), Inf, upper), mu, FALSE)))
  expect_within(as.numeric(logLik(censored)), optimise(loglik, c(1, 10), maximum = TRUE)$objective, 1e-4)
})
