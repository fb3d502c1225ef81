#' Sum predictions into an index
#'
#' Multiplies each row's expected catch by its area, and sums over each time step, as sdmTMB does.
#'
#' If the model has no `time`, the sums are by the formula's column called `year`, or over all rows if it has none.
#'
#' @param obj The result of [predict.cpueflow()] with `newdata` and `return_tmb_object = TRUE`.
#' @param bias_correct Whether to correct for the bias that random effects give to a sum of exponentials.
#' @param level The confidence level.
#' @param area One number, a number for each row of `newdata`, or the name of one of its columns.
#' @param silent It has no effect, since there is no progress to show.
#' @param ... sdmTMB's other arguments are refused.
#' @return A data frame with a row for each time step: the step, the index `est`, its limits `lwr` and `upr`, `log_est`,
#'   the standard error `se` of `log_est`, `se_natural` and `type`. An index that cannot be estimated is `NA`.
#' @inherit fit examples
#' @export
get_index <- function(obj, bias_correct = TRUE, level = 0.95, area = 1, silent = TRUE, ...) {
  refuse_others("get_index", list(derived_link = NULL), ...)
  check_predictions(obj)
  object <- obj$fit_obj
  rows <- obj$asked$newdata
  z <- critical_value(level, "level")
  area <- by_row(if (is.numeric(area) && length(area) == 1) rep(area, nrow(rows)) else area, obj$data, "area")
  if (any(area < 0)) refuse("`area` cannot be negative.")

  times <- index_times(object, rows)
  steps <- sort(unique(times))
  if (is.null(object$time) && length(steps) > 1) {
    message("The model has no `time`, so the sums are by `", object$index_by, "`. sdmTMB would give one sum of all rows.")
  }
  sums <- r_table(ask(
    "cpueflow.r.predicting", "index", python_model(object), python_new_rows(object, rows, obj$asked$offset),
    as.array(match(times, steps) - 1L), as.array(area), flag(bias_correct, "bias_correct")
  ))
  if (anyNA(sums$estimate)) {
    warning("The model cannot estimate the index in ", listing(steps[is.na(sums$estimate)]), ". See sanity().", call. = FALSE)
  }
  index <- data.frame(
    est = sums$estimate, lwr = sums$estimate * exp(-z * sums$se_log), upr = sums$estimate * exp(z * sums$se_log),
    log_est = log(sums$estimate), se = sums$se_log, se_natural = sums$plain * sums$se_log, type = "index"
  )
  if (is.null(object$index_by)) index else cbind(list2DF(stats::setNames(list(steps), object$index_by)), index)
}

# A factor's steps are in the fit's order, whatever that of the new rows.
index_times <- function(object, rows) {
  if (is.null(object$index_by)) return(numeric(nrow(rows)))
  times <- fitted_type(object, rows, object$index_by)
  fitted <- object$data[[object$index_by]]
  if (is.factor(fitted)) fitted[match(times, fitted)] else times
}

check_predictions <- function(obj) {
  if (!inherits(obj, "cpueflow_prediction") || is.null(obj$asked$newdata)) {
    refuse("get_index() needs the result of predict(fit, newdata, return_tmb_object = TRUE), for a fit by cpueflow.")
  }
  if (!obj$fit_obj$converged) refuse("The model did not converge, so it gives no index. ", obj$fit_obj$reason)
  if (obj$fit_obj$family %in% c("gaussian", "student")) {
    refuse("get_index() gives its limits on the log scale, which does not suit an identity link. For log catches, fit the catches with lognormal().")
  }
  read <- intersect(obj$fit_obj$columns, names(obj$asked$newdata))
  if (!all(vapply(read, function(name) identical(obj$data[[name]], obj$asked$newdata[[name]]), NA))) {
    refuse("The predictions' rows were changed after predict(). Change `newdata`, and predict again.")
  }
  if (!obj$asked$fields && obj$fit_obj$fields$has_field) refuse("An index needs the fields. Predict without `re_form`.")
  if (obj$asked$grouped) {
    refuse(
      "These predictions include random intercepts or slopes, which cpueflow leaves out of an index. ",
      "Predict with re_form_iid = NA, which is also how sdmTMB leaves them out."
    )
  }
}
