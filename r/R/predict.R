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
#' @param offset A number for each row, or a column's name. As in sdmTMB, it is zero unless you give it, even for the
#'   fitted rows. Only `predict(object)` with no other choice, for a family of one part, keeps the fit's own. [fitted()]
#'   always keeps it, and an `offset()` in the formula is always worked out from the rows.
#' @param return_tmb_object With `TRUE`, the result is for [get_index()], and has the table in `$data`.
#' @return The rows, with `est`. A model with fields or two parts adds `est_non_rf`, `est_rf`, `omega_s`, `epsilon_st`
#'   and a `zeta_s_` column for each spatially varying coefficient, all on the link scale. In a two-part model each name ends
#'   in 1 or 2, and `type = "response"` adds `est`, the expected catch. A value that cannot be estimated is `NA`.
#' @inherit fit examples
#' @export
predict.cpueflow <- function(object, newdata = NULL, type = c("link", "response"), ..., re_form = NULL,
                             re_form_iid = NULL, allow_new_levels = NULL, offset = NULL, return_tmb_object = FALSE) {
  idle <- list(
    se_fit = FALSE, nsim = 0, sims_var = "est", model = NA, mcmc_samples = NULL, nonlocal_newdata = NULL,
    return_tmb_report = FALSE, return_tmb_data = FALSE
  )
  refuse_others("predict", idle, ...)
  data <- if (is.null(newdata)) object$data else newdata
  require_rows(data, "newdata")
  data <- own_copy(data)
  response <- chosen(type, c("link", "response"), "type") == "response"
  fields <- keeps(re_form, "re_form")
  is_plain <- !response && !is_delta(object) && !length(c(newdata, re_form, re_form_iid, offset))
  offset <- if (is_plain) object$offset else offset_of(object, data, offset)
  check_steps(object, data)
  found <- ask(
    "cpueflow.r.predicting", "predict", python_model(object), python_new_rows(object, data, offset),
    response = response, fields = fields, groups = keeps(re_form_iid, "re_form_iid")
  )
  if (found$unseen && !isTRUE(allow_new_levels)) {
    warning(found$unseen, " rows are of groups that were not in the fit, whose effects are taken as zero.", call. = FALSE)
  }
  note_differences(object, names(found$columns), is_plain, response || !fields)
  table <- data
  for (name in in_sdmTMB_order(names(found$columns), object)) table[[name]] <- r_numbers(found$columns[[name]])
  attr(table, "names")[seq_along(data)] <- names(data) # R would rename columns that share a name.
  table <- own_copy(table)
  if (!flag(return_tmb_object, "return_tmb_object")) return(table)
  asked <- list(newdata = if (!is.null(newdata)) data, offset = offset, fields = fields, grouped = found$grouped)
  structure(list(data = table, fit_obj = object, asked = asked), class = "cpueflow_prediction")
}

offset_of <- function(object, data, offset) {
  if (!is.null(offset)) return(by_row(offset, data, "offset"))
  if (any(object$offset != 0)) {
    message("As in sdmTMB, these predictions are at an offset of zero. Give `offset` for another, or use fitted().")
  }
  numeric(nrow(data))
}

# Each piece of part 1 is followed by the same piece of part 2, and then comes their product.
in_sdmTMB_order <- function(names, object) {
  if (object$parts == 1) return(names)
  pieces <- sub("[12]$", "", names)
  kinds <- c("est", "est_non_rf", "est_rf", "omega_s", unique(pieces[startsWith(pieces, "zeta_s")]), "epsilon_st")
  names[order(names == "est", match(pieces, kinds))]
}

# Where sdmTMB 1.1.0 contradicts its own help or its own index, cpueflow keeps to those, and says so.
note_differences <- function(object, columns, is_plain, has_mean) {
  if (has_mean && object$discrete && is_delta(object) && any(grepl("^(sd\\(|sigma_)", object$parameters$term))) {
    message("A truncated count's mean is at the fitted `phi`, as in an index. sdmTMB 1.1.0 predicts at its starting value.")
  }
  lost <- c(
    "the offset" = any(object$offset != 0), "smooths" = any(grepl("^sd\\((s|t2|te|ti)\\(", object$parameters$term)),
    "spatially varying coefficients" = any(startsWith(columns, "zeta_s"))
  )
  if (is_plain && object$fields$has_field && any(lost)) {
    message(
      "Here est_non_rf and est_rf add up to est. Without `newdata`, sdmTMB 1.1.0 leaves out of them: ",
      listing(names(which(lost))), "."
    )
  }
}

check_steps <- function(object, data) {
  if (is.null(object$time)) return(invisible())
  column_of(data, object$time, "time")
  times <- fitted_type(object, data, object$time)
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
