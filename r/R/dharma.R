# What DHARMa::simulateResiduals() asks of a model. All of it is about the whole catch, not one part.

#' @exportS3Method DHARMa::getObservedResponse
getObservedResponse.cpueflow <- function(object, ...) {
  if (any(object$censored)) refuse("DHARMa would take censored catches as exact. Use residuals(), which does not.")
  object$response
}

#' @exportS3Method DHARMa::getSimulations
getSimulations.cpueflow <- function(object, nsim = 1, type = "normal", ...) {
  if (type != "normal") refuse("DHARMa cannot refit a cpueflow model. Leave out `refit`.")
  simulate(object, nsim, type = "mle-mvn", ...)
}

# DHARMa plots residuals against these. With random effects in them, a true model would show a trend.
#' @exportS3Method DHARMa::getFitted
getFitted.cpueflow <- function(object, ...) {
  stats::predict(object, type = "response", re_form = NA, re_form_iid = NA, offset = object$offset)$est
}

#' @exportS3Method DHARMa::getResiduals
getResiduals.cpueflow <- function(object, ...) {
  stats::residuals(object, type = "response", model = NA)
}

#' @exportS3Method DHARMa::getFamily
getFamily.cpueflow <- function(object, ...) {
  list(family = if (object$discrete) "integer-valued" else object[["family"]])
}

#' Residuals by simulation
#'
#' Gives simulated catches to DHARMa, as sdmTMB's function of this name does.
#'
#' @param simulated_response A matrix from [simulate.cpueflow()], best with `type = "mle-mvn"`.
#' @param object The fit that it came from.
#' @param plot Whether to draw the quantile plot.
#' @param return_DHARMa With `TRUE`, the result is DHARMa's object, for its tests and plots.
#' @param test_uniformity,test_outliers,test_dispersion Whether the plot shows these tests.
#' @param ... For `DHARMa::createDHARMa()`.
#' @return A data frame of the `observed` and the `expected` quantiles.
#' @export
dharma_residuals <- function(simulated_response, object, plot = TRUE, return_DHARMa = FALSE, test_uniformity = FALSE,
                             test_outliers = FALSE, test_dispersion = FALSE, ...) {
  needs("DHARMa", "dharma_residuals")
  if (!inherits(object, "cpueflow") || !is.matrix(simulated_response) || nrow(simulated_response) != nobs(object)) {
    refuse("dharma_residuals() needs a matrix from simulate(), and then the fit that it came from.")
  }
  if (!identical(attr(simulated_response, "type"), "mle-mvn") && nrow(model_table(object, "effective_parameters"))) {
    warning("With random effects, simulate with type = \"mle-mvn\". Otherwise a true model can fail these checks.", call. = FALSE)
  }
  observed <- getObservedResponse.cpueflow(object)
  found <- suppressMessages(DHARMa::createDHARMa(simulated_response, observed, stats::fitted(object), ...))
  if (flag(return_DHARMa, "return_DHARMa")) return(found)
  quantiles <- data.frame(observed = sort(found$scaledResiduals), expected = seq_along(observed) / (length(observed) + 1))
  if (!flag(plot, "plot")) return(quantiles)
  DHARMa::plotQQunif(found, testUniformity = test_uniformity, testOutliers = test_outliers, testDispersion = test_dispersion)
  invisible(quantiles)
}
