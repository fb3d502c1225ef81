#' Predict from a fit
#'
#' Predicts for the rows as they are, and adds sdmTMB's columns to them.
#'
#' @param object A fit from [fit()].
#' @param newdata A data frame with the model's covariates, coordinates and time steps. The default is the fitted rows.
#' @param type `"link"` or `"response"`.
#' @param ... sdmTMB's other arguments, such as `se_fit` and `nsim`, are refused unless they would do nothing.
#' @param re_form `NA` or `~0` leaves out the spatial and spatio-temporal fields.
#' @param re_form_iid `NA` or `~0` leaves out the random intercepts and slopes. An index needs this if the model has any.
#' @param allow_new_levels With `TRUE`, a group that was not in the fit gets an effect of zero with no warning.
#' @param offset A number for each row, or a column's name. As in sdmTMB, it is zero for `newdata` unless you give it.
#'   The fitted rows keep their own. An `offset()` in the formula is always worked out from the rows.
#' @param return_tmb_object With `TRUE`, the result is for [get_index()], and has the table in `$data`.
#' @return The rows, with `est`. A model with fields adds `est_non_rf`, `est_rf`, `omega_s`, `epsilon_st` and a
#'   `zeta_s_` column for each spatially varying coefficient, all on the link scale. In a two-part model each name ends
#'   in 1 or 2, and `type = "response"` adds `est`, the expected catch. A value that cannot be estimated is `NA`.
#' @inherit fit examples
#' @export
predict.cpueflow <- function(object, newdata = NULL, type = c("link", "response"), ..., re_form = NULL,
                             re_form_iid = NULL, allow_new_levels = FALSE, offset = NULL, return_tmb_object = FALSE) {
  idle <- list(
    se_fit = FALSE, nsim = 0, sims_var = "est", model = NA, mcmc_samples = NULL,
    return_tmb_report = FALSE, return_tmb_data = FALSE
  )
  refuse_others("predict", idle, ...)
  data <- if (is.null(newdata)) object$data else newdata
  require_rows(data, "newdata")
  fields <- keeps(re_form, "re_form")
  offset <- offset_of(object, data, offset, is.null(newdata))
  check_steps(object, data)
  found <- ask(
    "cpueflow.r.predicting", "predict", python_model(object), python_rows(object, data, offset),
    response = match.arg(type) == "response", fields = fields, groups = keeps(re_form_iid, "re_form_iid")
  )
  if (found$unseen && !isTRUE(allow_new_levels)) {
    warning(found$unseen, " rows are of groups that were not in the fit, whose effects are taken as zero.", call. = FALSE)
  }
  table <- data
  for (name in names(found$columns)) table[[name]] <- r_numbers(found$columns[[name]])
  if (!flag(return_tmb_object, "return_tmb_object")) return(table)
  asked <- list(newdata = newdata, offset = offset, fields = fields, grouped = found$grouped)
  structure(list(data = table, fit_obj = object, asked = asked), class = "cpueflow_prediction")
}

offset_of <- function(object, data, offset, is_fitted) {
  if (!is.null(offset)) return(by_row(offset, data, "offset"))
  if (is_fitted) return(object$offset)
  if (any(object$offset != 0)) message("The model has an offset, and predict() was given none, so it is taken as zero.")
  numeric(nrow(data))
}

check_steps <- function(object, data) {
  if (is.null(object$time)) return(invisible())
  times <- column_of(data, object$time, "time")
  if (length(new <- setdiff(as.character(times), as.character(object$times)))) {
    refuse("`newdata` has time steps that the model does not: ", listing(new), ". See `extra_time` in ?fit.")
  }
}

#' @export
print.cpueflow_prediction <- function(x, ...) {
  cat("Predictions for get_index(), with these", nrow(x$data), "rows in $data:\n")
  print(utils::head(x$data), ...)
  invisible(x)
}
