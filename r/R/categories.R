#' Fields for each category, in sdmTMB's form
#'
#' Gives each category, such as an age, a spatial field and a field in each time step, as spatially varying
#' coefficients of columns of 0 and 1. [fit()] recognises such a model, and fits it as one with `category`, a shared
#' dispersion and the standard deviations of the `map`. That is the same model, and it is far quicker. Its parameters
#' are then named like `sigma_O(age_1)`, and its predictions have `omega_s` and `epsilon_st`. A model in which one
#' category's standard deviation differs between time steps is fitted column by column.
#'
#' @param data A data frame, with a row for each set and category.
#' @param category_column,time_column The names of the columns of categories and of time steps.
#' @param share_spatial_sd,share_spatiotemporal_sd Whether all the fields of that kind have one standard deviation.
#' @return A list of `data_expanded`, `svc_formula` for `spatial_varying`, `svc_map` for [sdmTMBcontrol()], and `info`.
#' @examples
#' make_category_svc(expand.grid(age = c("young", "old"), year = 2020:2021), "age", "year")$svc_map
#' @export
make_category_svc <- function(data, category_column, time_column, share_spatial_sd = TRUE, share_spatiotemporal_sd = TRUE) {
  require_rows(data, "data")
  column_of(data, time_column, "time_column")
  if (kind_of(column_of(data, category_column, "category_column")) != TEXT) refuse("`category_column` must hold text or a factor.")
  marks <- category_marks(data, category_column, time_column)
  counts <- vapply(marks, ncol, 1L)
  numbered <- function(count, is_shared) if (is_shared) rep(1L, count) else seq_len(count)
  first <- numbered(counts[1], flag(share_spatial_sd, "share_spatial_sd"))
  map <- factor(c(first, max(first) + numbered(counts[2], flag(share_spatiotemporal_sd, "share_spatiotemporal_sd"))))
  every <- do.call(cbind, marks)
  list(
    data_expanded = cbind(data, every),
    svc_formula = stats::reformulate(c("0", paste0("`", colnames(every), "`"))),
    svc_map = list(ln_tau_Z = map),
    info = list(
      n_categories = length(unique(data[[category_column]])), n_times = length(unique(data[[time_column]])),
      n_spatial_terms = counts[1], n_spatiotemporal_terms = counts[2], n_variance_parameters = nlevels(map),
      spatial_terms = colnames(marks[[1]]), spatiotemporal_terms = colnames(marks[[2]]),
      share_spatial_sd = share_spatial_sd, share_spatiotemporal_sd = share_spatiotemporal_sd
    )
  )
}

# Columns of 0 and 1 for each category, and for each step within it. The levels are those of `fitted`.
category_marks <- function(data, category, time, fitted = data) {
  levels <- lapply(c(category, time), function(name) levels(as.factor(fitted[[name]])))
  marks <- function(keys, known, names) structure(outer(keys, known, `==`) + 0, dimnames = list(NULL, names))
  cells <- expand.grid(time = levels[[2]], category = levels[[1]])
  list(
    marks(as.character(data[[category]]), levels[[1]], paste0(category, levels[[1]])),
    marks(
      paste(data[[time]], data[[category]]), paste(cells$time, cells$category),
      paste0("factor(", time, ")", cells$time, ":", category, cells$category)
    )
  )
}

has_marks <- function(data, category, time, fitted = data) {
  marks <- do.call(cbind, category_marks(data, category, time, fitted))
  all(vapply(intersect(colnames(marks), names(data)), function(name) isTRUE(all(marks[, name] == data[[name]])), NA))
}

# If `spatial_varying` is make_category_svc()'s: the column of categories, and each coefficient's standard deviation.
as_categories <- function(spatial_varying, data, time, fields, map) {
  if (!inherits(spatial_varying, "formula") || is.null(time) || any(unlist(fields$spatial), fields$spatiotemporal != "off")) return(NULL)
  columns <- all.vars(spatial_varying)
  if (!length(columns) || !all(columns %in% names(data)) || !time %in% names(data)) return(NULL)
  if (!identical(spatial_varying[[2]], stats::reformulate(c("0", paste0("`", columns, "`")))[[2]])) return(NULL)
  for (name in Filter(function(name) startsWith(columns[1], name) && kind_of(data[[name]]) == TEXT, names(data))) {
    if (!identical(unlist(lapply(category_marks(data[1, ], name, time, data), colnames)), columns)) next
    levels <- levels(as.factor(data[[name]]))
    deviations <- c(paste0("sigma_O(", levels, ")"), rep(paste0("sigma_E(", levels, ")"), each = length(columns) / length(levels) - 1))
    if (!length(map) || length(map) %% length(columns)) next
    by_part <- matrix(as.character(map), length(columns))
    is_constant <- identical(by_part, by_part[match(deviations, deviations), , drop = FALSE])
    if (is_constant && all(levels %in% data[[name]]) && has_marks(data, name, time)) return(list(category = name, deviations = deviations))
  }
}

#' Compositions, and correlations between categories
#'
#' For a model that was fitted with `category`.
#'
#' @param object A fit from [fit()].
#' @param newdata A grid. If it lacks the column of time steps or of categories, it is repeated over them.
#' @param area,offset One number, a number for each row of `newdata`, or the name of one of its columns.
#' @param bias_correct Whether the indices are corrected for bias first.
#' @return `composition()` gives each category's `proportion` of each step's index, its `se`, and the step's
#'   `n_effective`, which is the size of a multinomial sample with the same summed variance. `correlations()` gives, for a
#'   model with `factors`, the `correlation` of each pair of categories in each kind of field, and its `se`.
#' @export
composition <- function(object, newdata, area = 1, bias_correct = TRUE, offset = 0) {
  category <- if (inherits(object, "cpueflow")) c(object$category, object$svc$category)
  if (is.null(category)) refuse("composition() needs a fit with `category`.")
  require_rows(newdata, "newdata")
  area <- for_every_row(area, newdata, "area")
  offset <- for_every_row(offset, newdata, "offset")
  for (name in setdiff(c(object$index_by, category), names(newdata))) {
    newdata <- replicate_df(newdata, name, sort(unique(object$data[[name]])))
  }
  cells <- stats::predict(object, newdata, re_form_iid = NA, offset = rep_len(offset, nrow(newdata)), return_tmb_object = TRUE)
  sums <- sums_of(cells, rep_len(area, nrow(newdata)), category)
  if (any(table(sums$steps) < length(unique(object$data[[category]])))) refuse("A composition needs every category in every step of `newdata`.")
  shares <- r_table(ask("cpueflow.r.summing", "composition", sums$estimand, flag(bias_correct, "bias_correct")))
  data.frame(c(sums$keys, shares[c("proportion", "se", "n_effective")]), check.names = FALSE)
}

#' @rdname composition
#' @export
correlations <- function(object) {
  if (!inherits(object, "cpueflow")) refuse("correlations() needs a fit by cpueflow.")
  model_table(object, "correlations")
}
