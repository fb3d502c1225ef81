#' Predict from a fit
#'
#' Predicts for the rows as they are, and adds sdmTMB's columns to them.
#'
#' @param object A fit from [fit()].
#' @param newdata A data frame with the model's covariates, coordinates and time steps. The default is the fitted rows.
#' @param type `"link"` or `"response"`.
#' @param se_fit With `TRUE`, `est_se` is the standard error of `est`, on the link scale. It allows for the fields and
#'   for every parameter, and takes seconds even on a large grid.
#' @param ... sdmTMB's other arguments are refused unless they would do nothing.
#' @param nsim With a number above 0, the result is a matrix of that many joint draws, which follow [set.seed()].
#' @param sims_var What to draw: `"est"`, `"est_rf"`, `"omega_s"`, `"epsilon_st"` or `"zeta_s"`.
#' @param model For standard errors and draws of a two-part model: 1 or 2 for that part, or `NA` for the whole catch.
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
predict.cpueflow <- function(object, newdata = NULL, type = c("link", "response"), se_fit = FALSE, ..., re_form = NULL,
                             re_form_iid = NULL, allow_new_levels = NULL, nsim = 0, sims_var = "est",
                             model = attr(object, "delta_model_predict"), offset = NULL, return_tmb_object = FALSE) {
  if (is_called_by("visreg")) return(for_visreg(object, newdata, re_form_iid = re_form_iid, offset = offset, ...))
  idle <- list(mcmc_samples = NULL, nonlocal_newdata = NULL, return_tmb_report = FALSE, return_tmb_data = FALSE)
  refuse_others("predict", idle, ...)
  data <- if (is.null(newdata)) object$data else newdata
  require_rows(data, "newdata")
  data <- own_copy(data)
  response <- chosen(type, c("link", "response"), "type") == "response"
  fields <- keeps(re_form, "re_form")
  nsim <- whole_number(nsim, "nsim", 0)
  is_plain <- !any(response, is_delta(object), flag(se_fit, "se_fit"), nsim > 0, length(c(newdata, re_form, re_form_iid, offset)) > 0)
  offset <- if (is_plain) object$offset else offset_of(object, data, offset)
  check_steps(object, data)
  part <- chosen_part(object, model)
  predicted <- function(what, ...) ask_about_rows(what, object, data, offset, fields, keeps(re_form_iid, "re_form_iid"), part = part, ...)
  if (nsim > 0) {
    if (return_tmb_object || se_fit) refuse("`nsim` gives a matrix of draws alone. Leave out `se_fit` and `return_tmb_object`.")
    column <- chosen(sims_var, c("est", "est_rf", "omega_s", "epsilon_st", "zeta_s"), "sims_var")
    draws <- predicted("draws", count = nsim, seed = new_seed(), response = response, column = column)
    if (column == "est") return(with_steps(draws$est, object, data, if (response) "response" else object$family$link[c(part, object$parts)[1]]))
    return(if (length(draws) == 1) draws[[1]] else stats::setNames(draws, sub("^zeta_s_", "", names(draws))))
  }
  if (se_fit && response) warning("As in sdmTMB, predictions with `se_fit` are on the link scale.", call. = FALSE)
  found <- predicted("table", response = response && !se_fit, se = se_fit)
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

ask_about_rows <- function(.what, object, data, offset, fields, groups, ...) {
  if (!is.null(object$svc)) {
    column_of(data, object$svc$category, "category_column")
    if (!has_marks(data, object$svc$category, object$time, object$data)) {
      refuse("The columns of make_category_svc() in `newdata` do not match its `", object$svc$category, "` and `", object$time, "`.")
    }
  }
  ask("cpueflow.r.predicting", .what, python_model(object), python_new_rows(object, data, offset), fields, groups, ...)
}

# As get_index_sims() needs them.
with_steps <- function(draws, object, data, link) {
  rownames(draws) <- as.character(index_times(object, data))
  structure(draws, time = c(object$index_by, "_sdmTMB_time")[1], link = link)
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
  names[order(match(names, c("est", "est_se"), 0), match(pieces, kinds))]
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
  if (!isTRUE(object$time %in% names(data))) return(invisible()) # Python asks for the column if it needs it.
  times <- fitted_type(object, data, object$time)
  if (length(new <- setdiff(as.character(times), as.character(object$times)))) {
    refuse("`newdata` has time steps that the model does not: ", listing(new), ". See `extra_time` in ?fit, and ?project.")
  }
}

#' @export
print.cpueflow_prediction <- function(x, ...) {
  cat("Predictions for get_index(), with these", nrow(x$data), "rows in $data:\n")
  print(utils::head(x$data), ...)
  invisible(x)
}

#' Simulate the future
#'
#' Carries a fit's spatio-temporal fields and time-varying coefficients on beyond its last time step, with no new fit.
#'
#' @inheritParams predict.cpueflow
#' @param newdata A data frame whose time steps include whole-numbered steps beyond the fit's last.
#' @param nsim The number of simulations. They follow [set.seed()].
#' @param uncertainty What is drawn anew in each simulation, beside the future: `"both"` the parameters and the random
#'   effects, the `"random"` effects alone, or `"none"`.
#' @param silent It has no effect.
#' @return A list of the matrices `est` and `epsilon_st`, on the link scale, with a column for each simulation. In a
#'   two-part model each name ends in 1 or 2.
#' @export
project <- function(object, newdata, nsim = 1, uncertainty = c("both", "random", "none"), silent = FALSE, ...,
                    re_form_iid = NULL, offset = NULL) {
  refuse_others("project", list(sims_var = "eta_i", sim_re = c(0, 1, 0, 0, 1, 0), return_tmb_report = FALSE), ...)
  if (!inherits(object, "cpueflow") || !is.numeric(object$times)) refuse("project() needs a fit by cpueflow with numbers in `time`.")
  require_rows(newdata, "newdata")
  ahead <- pmax(fitted_type(object, newdata, object$time) - max(object$times), 0)
  if (anyNA(ahead) || !any(ahead > 0) || any(ahead != round(ahead))) {
    refuse("`newdata` needs time steps that are a whole number beyond the fit's last. For the fit's own, use predict(nsim = ).")
  }
  check_steps(object, newdata[ahead == 0, , drop = FALSE])
  ask_about_rows(
    "futures", object, newdata, offset_of(object, newdata, offset), TRUE, keeps(re_form_iid, "re_form_iid"),
    ahead = as.array(ahead), count = whole_number(nsim, "nsim", 1), seed = new_seed(),
    uncertainty = chosen(uncertainty, c("both", "random", "none"), "uncertainty")
  )
}
