#' Sum predictions into an index
#'
#' Multiplies each row's expected catch by its area, and sums over each time step, as sdmTMB does.
#'
#' If the model has no `time`, the sums are by the formula's column called `year`, or over all rows if it has none.
#' A model with `category` has a sum for each category in each step.
#'
#' @param obj The result of [predict.cpueflow()] with `newdata` and `return_tmb_object = TRUE`, or a fit with
#'   `do_index = TRUE`.
#' @param bias_correct Whether to correct for the bias that random effects give to a sum of exponentials.
#' @param level The confidence level.
#' @param area One number, a number for each row of `newdata`, or the name of one of its columns. The default is 1.
#' @param silent It has no effect, since there is no progress to show.
#' @param ... sdmTMB's other arguments are refused.
#' @return A data frame with a row for each time step: the step, the index `est`, its limits `lwr` and `upr`, `log_est`,
#'   the standard error `se` of `log_est`, `se_natural` and `type`. An index that cannot be estimated is `NA`.
#' @inherit fit examples
#' @export
get_index <- function(obj, bias_correct = TRUE, level = 0.95, area = NULL, silent = TRUE, ...) {
  refuse_others("get_index", list(derived_link = NULL), ...)
  z <- critical_value(level, "level")
  summed <- sums_of(obj, area)
  sums <- r_table(ask("cpueflow.r.summing", "index", summed$estimand, flag(bias_correct, "bias_correct")))
  if (anyNA(sums$estimate)) {
    warning("The model cannot estimate the index in ", listing(unique(summed$steps[is.na(sums$estimate)])), ". See sanity().", call. = FALSE)
  }
  data.frame(c(summed$keys, on_log_scale(sums, z), list(se_natural = sums$plain * sums$se_log, type = "index")), check.names = FALSE)
}

on_log_scale <- function(sums, z) {
  est <- sums$estimate
  list(est = est, lwr = est * exp(-z * sums$se_log), upr = est * exp(z * sums$se_log), log_est = log(est), se = sums$se_log)
}

# The predictions' sums in Python, with a row of `keys` and one of `steps` for each.
sums_of <- function(obj, area, category = obj$fit_obj$category) {
  if (inherits(obj, "cpueflow") && !is.null(obj$for_index)) obj <- structure(c(obj$for_index, list(fit_obj = obj)), class = "cpueflow_prediction")
  check_predictions(obj)
  object <- obj$fit_obj
  rows <- obj$asked$newdata
  area <- for_every_row(if (is.null(area)) c(obj[["area"]], list(1))[[1]] else area, obj$data, "area")
  if (any(area < 0)) refuse("`area` cannot be negative.")
  times <- index_times(object, rows)
  if (is.null(object$time) && length(unique(times)) > 1) {
    message("The model has no `time`, so the sums are by `", object$index_by, "`. sdmTMB would give one sum of all rows.")
  }
  labels <- c(lapply(stats::setNames(nm = category), as_fitted, object, rows), stats::setNames(list(times), c(object$index_by, "")[1]))
  number <- as.integer(interaction(labels, drop = TRUE, lex.order = TRUE, sep = "\r"))
  first <- match(seq_len(max(number)), number)
  estimand <- ask(
    "cpueflow.r.summing", "estimand", python_model(object), python_new_rows(object, rows, obj$asked$offset),
    as.array(number - 1L), as.array(area), as.array(match(times[first], times))
  )
  list(estimand = estimand, keys = lapply(labels[nzchar(names(labels))], `[`, first), steps = times[first], cells = obj)
}

cells_for_index <- function(object, predict_args, index_args) {
  if (is.null(predict_args[["newdata"]])) refuse("do_index = TRUE needs predict_args = list(newdata = ...).")
  do.call(refuse_others, c(list("index_args", list()), index_args[names(index_args) != "area"]))
  cells <- do.call(stats::predict, c(list(object, return_tmb_object = TRUE), predict_args))
  list(data = cells$data, asked = cells$asked, area = unname(index_args["area"][lengths(index_args["area"]) > 0]))
}

#' @rdname get_index
#' @param newdata,predict_args For `get_index_split()`, which takes a fit as `obj`: the rows to predict, and a list of
#'   other arguments of [predict.cpueflow()].
#' @param nsplit It has no effect, since an index needs little memory here.
#' @export
get_index_split <- function(obj, newdata, bias_correct = FALSE, nsplit = 1, level = 0.95, area = 1, silent = FALSE,
                            predict_args = list(), ...) {
  if (!inherits(obj, "cpueflow")) refuse("get_index_split() needs a fit by cpueflow, and not its predictions.")
  get_index(do.call(stats::predict, c(list(obj, newdata, return_tmb_object = TRUE), predict_args)), bias_correct, level, area, ...)
}

#' Where the stock is
#'
#' `get_cog()` gives the centre of gravity in each time step, and `get_weighted_average()` the mean of any `vector`,
#' each weighted by the expected catch. `get_eao()` gives the effective area occupied.
#'
#' @inheritParams get_index
#' @param bias_correct It must be `FALSE`, because these are not corrected.
#' @param format `"long"` has a row for each coordinate, and `"wide"` columns for each.
#' @param vector A number for each row of `newdata`, or the name of one of its columns.
#' @return A data frame with sdmTMB's columns: the step, `est`, its limits `lwr` and `upr`, and `se`. For the area, `se` is
#'   that of `log_est`.
#' @export
get_cog <- function(obj, bias_correct = FALSE, level = 0.95, format = c("long", "wide"), area = NULL, silent = TRUE, ...) {
  summed <- uncorrected_sums("get_cog", obj, area, bias_correct = bias_correct, ...)
  if (is.null(xy <- summed$cells$fit_obj$mesh$xy_cols)) refuse("get_cog() needs a model with fields. Use get_weighted_average().")
  axes <- lapply(c(x = xy[1], y = xy[2]), weighted_average, summed, level)
  if (chosen(format, c("long", "wide"), "format") == "long") {
    return(do.call(rbind, unname(Map(function(own, coord) data.frame(c(summed$keys, own), coord, type = "cog"), axes, c("X", "Y")))))
  }
  named <- lapply(names(axes), function(axis) stats::setNames(axes[[axis]], paste0(names(axes[[axis]]), "_", axis)))
  data.frame(c(summed$keys, named[[1]], named[[2]]), type = "cog")
}

#' @rdname get_cog
#' @export
get_weighted_average <- function(obj, vector, bias_correct = FALSE, level = 0.95, area = NULL, silent = TRUE, ...) {
  summed <- uncorrected_sums("get_weighted_average", obj, area, bias_correct = bias_correct, ...)
  data.frame(c(summed$keys, weighted_average(vector, summed, level)), type = "weighted_average")
}

#' @rdname get_cog
#' @export
get_eao <- function(obj, bias_correct = FALSE, level = 0.95, area = NULL, silent = TRUE, ...) {
  summed <- uncorrected_sums("get_eao", obj, area, bias_correct = bias_correct, ...)
  sums <- r_table(ask("cpueflow.r.summing", "area_occupied", summed$estimand))
  data.frame(c(summed$keys, on_log_scale(sums, critical_value(level, "level"))), type = "eoa") # sdmTMB's spelling
}

uncorrected_sums <- function(caller, obj, area, ...) {
  refuse_others(caller, list(bias_correct = FALSE, derived_link = NULL), ...)
  sums_of(obj, area)
}

weighted_average <- function(values, summed, level) {
  values <- as.array(by_row(values, summed$cells$data, "vector"))
  found <- r_table(ask("cpueflow.r.summing", "weighted_average", summed$estimand, values))
  margin <- critical_value(level, "level") * found$se_mean
  list(est = found$mean, lwr = found$mean - margin, upr = found$mean + margin, se = found$se_mean)
}

#' An index from joint draws
#'
#' Sums each draw over the rows of each time step. [get_index()] is usually the better choice.
#'
#' @param obj A matrix from [predict.cpueflow()] with `nsim`, on the log scale.
#' @param level The confidence level.
#' @param return_sims With `TRUE`, the result has each draw's sums.
#' @param area A number for each row.
#' @param est_function Gives the estimate from the draws' sums.
#' @param area_function,agg_function How a draw takes in the areas, and how it is then summed.
#' @return A data frame of the step, `est`, `lwr`, `upr`, and the mean `log_est` and standard deviation `se` of the log.
#' @export
get_index_sims <- function(obj, level = 0.95, return_sims = FALSE, area = rep(1, nrow(obj)), est_function = stats::median,
                           area_function = function(x, area) x + log(area), agg_function = function(x) sum(exp(x))) {
  if (!is.matrix(obj) || is.null(time <- attr(obj, "time")) || is.null(rownames(obj))) {
    refuse("get_index_sims() needs the matrix of predict(fit, newdata, nsim = ).")
  }
  if (!identical(unname(attr(obj, "link")), "log") && missing(agg_function)) {
    refuse("These draws are not marked as logs. Give `area_function` and `agg_function`, or set attr(obj, \"link\") to \"log\".")
  }
  tails <- stats::pnorm(c(-1, 1) * critical_value(level, "level"))
  if (any((area <- for_every_row(area, obj, "area")) < 0)) refuse("`area` cannot be negative.")
  steps <- sort(utils::type.convert(unique(rownames(obj)), as.is = TRUE))
  rows <- split(seq_len(nrow(obj)), factor(rownames(obj), steps))
  sums <- vapply(seq_len(ncol(obj)), function(draw) {
    values <- area_function(unname(obj[, draw]), area)
    vapply(rows, function(own) agg_function(values[own]), 0)
  }, numeric(length(steps))) |> matrix(length(steps))
  each <- function(summary, ...) apply(sums, 1, function(own) if (anyNA(own)) NA_real_ else unname(summary(own, ...)))
  table <- if (flag(return_sims, "return_sims")) {
    data.frame(rep(steps, each = ncol(obj)), .value = as.vector(t(sums)), .iteration = seq_len(ncol(obj)))
  } else {
    data.frame(
      steps, est = each(est_function), lwr = each(stats::quantile, tails[1]), upr = each(stats::quantile, tails[2]),
      log_est = each(function(own) mean(log(own))), se = each(function(own) stats::sd(log(own)))
    )
  }
  `names<-`(table, c(time, names(table)[-1]))
}

index_times <- function(object, rows) {
  if (is.null(object$index_by)) numeric(nrow(rows)) else as_fitted(object$index_by, object, rows)
}

# A factor's levels are in the fit's order, whatever that of the new rows.
as_fitted <- function(name, object, rows) {
  values <- fitted_type(object, rows, name)
  fitted <- object$data[[name]]
  if (is.factor(fitted)) fitted[match(values, fitted)] else values
}

check_predictions <- function(obj) {
  if (!inherits(obj, "cpueflow_prediction") || is.null(obj$asked$newdata)) {
    refuse("get_index() needs the result of predict(fit, newdata, return_tmb_object = TRUE), for a fit by cpueflow.")
  }
  if (!obj$fit_obj$converged) refuse("The model did not converge, so it gives no index. ", obj$fit_obj$reason)
  if (obj$fit_obj[["family"]] %in% c("gaussian", "student")) {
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
