#' Residuals
#'
#' Randomised quantile residuals are standard normal if the model is true. They follow [set.seed()].
#'
#' @param object A fit from [fit()].
#' @param type `"mle-mvn"` gives quantile residuals at one draw of the random effects, and `"mle-eb"` at their
#'   estimates. `"response"` gives the observed value less the fitted one. As in sdmTMB, that of a truncated count
#'   (`model = 2`) is its mean before truncation, so those residuals average above zero. `"deviance"` and `"pearson"`
#'   are those of a GLM, given the random effects.
#' @param model For a delta family, 1 gives the residuals of whether there was a catch, and 2 those of its size, with
#'   `NA` where there was none. `NA` gives those of the whole catch. As in sdmTMB, the default is 1.
#' @param ... sdmTMB's other arguments are refused.
#' @return A number for each fitted row.
#' @export
residuals.cpueflow <- function(object, type = c("mle-mvn", "mle-eb", "response", "deviance", "pearson"),
                               model = attr(object, "delta_model_predict"), ...) {
  refuse_others("residuals", list(mcmc_samples = NULL, qres_func = NULL), ...)
  type <- chosen(if (identical(type, "mle-laplace")) "mle-eb" else type, eval(formals()$type), "type")
  if (type == "pearson") return(pearson_residuals(object))
  if (is.null(model)) {
    if (is_delta(object)) message("These are the residuals of part 1. Give model = 2 for part 2, or model = NA for the whole catch.")
    model <- if (is_delta(object)) 1 else NA
  }
  part <- chosen_part(object, model)
  if (type == "deviance" && is_delta(object) && is.null(part)) refuse("Deviance residuals are of one part. Give `model`.")
  if (object[["family"]] == "zinb2" && !is.null(part)) refuse("zinb2 has residuals of the whole catch only. Leave out `model`.")
  r_numbers(ask("cpueflow.r.describing", "residuals", python_model(object), type, if (is_delta(object)) part, new_seed()))
}

pearson_residuals <- function(object) {
  name <- object$family$family
  if (length(name) > 1 || length(object$families) || !name %in% c("gaussian", "poisson", "binomial", "Gamma")) {
    refuse("As in sdmTMB, Pearson residuals are for the Gaussian, Poisson, binomial and gamma families only.")
  }
  counted <- Reduce(`*`, Filter(length, list(1, object$weights, object$counts$trials)))
  stats::residuals(object, "response") * sqrt(counted / getExportedValue("stats", name)()$variance(stats::fitted(object)))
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
#' @param mle_mvn_samples `"multiple"` makes a new draw of the random effects for each simulation.
#' @param silent It has no effect.
#' @return A matrix with a row for each fitted row and a column for each simulation.
#' @importFrom stats simulate
#' @export
simulate.cpueflow <- function(object, nsim = 1, seed = NULL, type = c("mle-eb", "mle-mvn"), ..., re_form = NULL,
                              mle_mvn_samples = c("single", "multiple"), silent = FALSE) {
  idle <- list(
    model = NA, newdata = NULL, mcmc_samples = NULL, return_tmb_report = FALSE,
    observation_error = TRUE, size = NULL
  )
  refuse_others("simulate", idle, ...)
  type <- chosen(type, c("mle-eb", "mle-mvn"), "type")
  samples <- chosen(mle_mvn_samples, c("single", "multiple"), "mle_mvn_samples")
  if (!keeps(re_form, "re_form") && any(startsWith(object$parameters$term, "sigma_V"))) {
    refuse("With `re_form`, sdmTMB draws new time-varying coefficients too, which cpueflow cannot. Leave out `re_form`.")
  }
  catches <- ask(
    "cpueflow.r.describing", "simulate", python_model(object), whole_number(nsim, "nsim", 1), type,
    !keeps(re_form, "re_form"), if (is.null(seed)) new_seed() else whole_number(seed, "seed", 0), samples == "multiple"
  )
  structure(catches, type = type, mle_mvn_samples = samples)
}
