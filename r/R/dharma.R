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
  list(family = if (object$discrete) "integer-valued" else object$family)
}
