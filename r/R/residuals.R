#' Residuals
#'
#' Randomised quantile residuals are standard normal if the model is true. They follow [set.seed()].
#'
#' @param object A fit from [fit()].
#' @param type `"mle-mvn"` gives quantile residuals at one draw of the random effects, and `"mle-eb"` at their
#'   estimates. `"response"` gives the observed value less the fitted one. As in sdmTMB, that of a truncated count
#'   (`model = 2`) is its mean before truncation, so those residuals average above zero.
#' @param model For a delta family, 1 gives the residuals of whether there was a catch, and 2 those of its size, with
#'   `NA` where there was none. `NA` gives those of the whole catch. As in sdmTMB, the default is 1.
#' @param ... sdmTMB's other arguments are refused.
#' @return A number for each fitted row.
#' @export
residuals.cpueflow <- function(object, type = c("mle-mvn", "mle-eb", "response"), model = NULL, ...) {
  refuse_others("residuals", list(mcmc_samples = NULL, qres_func = NULL), ...)
  type <- chosen(if (identical(type, "mle-laplace")) "mle-eb" else type, c("mle-mvn", "mle-eb", "response"), "type")
  if (is.null(model)) {
    if (is_delta(object)) message("These are the residuals of part 1. Give model = 2 for part 2, or model = NA for the whole catch.")
    model <- if (is_delta(object)) 1 else NA
  }
  part <- if (!identical(is.na(model), TRUE)) part_number(object, model)
  if (object$family == "zinb2" && !is.null(part)) refuse("zinb2 has residuals of the whole catch only. Leave out `model`.")
  r_numbers(ask("cpueflow.r.describing", "residuals", python_model(object), type, if (is_delta(object)) part, new_seed()))
}

new_seed <- function() sample.int(.Machine$integer.max, 1)

#' Simulate catches
#'
#' Simulates new catches for the fitted rows. `DHARMa::simulateResiduals()` works on a fit through this, with
#' `type = "mle-mvn"`, though DHARMa warns that it does not know the class.
#'
#' @param object A fit from [fit()].
#' @param nsim The number of simulations.
#' @param seed A whole number. By default the simulations follow [set.seed()].
#' @param type `"mle-eb"` holds the random effects at their estimates, and `"mle-mvn"` at one draw of them, which is
#'   the better choice for residuals.
#' @param ... sdmTMB's other arguments, such as `newdata`, are refused unless they would do nothing.
#' @param re_form `NA` or `~0` draws new fields and groups for each simulation.
#' @param silent It has no effect.
#' @return A matrix with a row for each fitted row and a column for each simulation.
#' @importFrom stats simulate
#' @export
simulate.cpueflow <- function(object, nsim = 1, seed = NULL, type = c("mle-eb", "mle-mvn"), ..., re_form = NULL,
                              silent = FALSE) {
  idle <- list(
    model = NA, newdata = NULL, mle_mvn_samples = "single", mcmc_samples = NULL, return_tmb_report = FALSE,
    observation_error = TRUE, size = NULL
  )
  refuse_others("simulate", idle, ...)
  type <- chosen(type, c("mle-eb", "mle-mvn"), "type")
  if (!keeps(re_form, "re_form") && any(startsWith(object$parameters$term, "sigma_V"))) {
    refuse("With `re_form`, sdmTMB draws new time-varying coefficients too, which cpueflow cannot. Leave out `re_form`.")
  }
  catches <- ask(
    "cpueflow.r.describing", "simulate", python_model(object), whole_number(nsim, "nsim", 1), type,
    !keeps(re_form, "re_form"), if (is.null(seed)) new_seed() else whole_number(seed, "seed", 0)
  )
  structure(catches, type = type, mle_mvn_samples = "single")
}
