#' Plots of effects, and marginal means
#'
#' `emmeans::emmeans()`, `ggeffects::ggpredict()` and `visreg::visreg()` work on a fit. All three leave out the fields,
#' and hold the `offset` argument of [fit()] at zero. emmeans and ggeffects leave out random intercepts and slopes too.
#'
#' For a two-part model, give `emmeans()` the argument `model`, and use `visreg_delta()`. `ggpredict()` shows the whole
#' catch, or one part after `set_delta_model()`.
#'
#' @param x,object A fit from [fit()].
#' @param model The part: 1 or 2. For `set_delta_model()`, `NA` is the whole catch.
#' @param ... Arguments of `visreg::visreg()` or `visreg::visreg2d()`.
#' @return `set_delta_model()` gives the fit, and the others what visreg does.
#' @export
set_delta_model <- function(x, model = NA) {
  if (!inherits(x, "cpueflow")) refuse("This needs a fit by cpueflow.")
  structure(x, delta_model_predict = c(chosen_part(x, model), NA)[1])
}

#' @rdname set_delta_model
#' @export
visreg_delta <- function(object, ..., model = 1) {
  needs("visreg", "visreg_delta")
  visreg::visreg(fit = set_delta_model(object, model), data = rows_of_part(object, model), ...)
}

#' @rdname set_delta_model
#' @export
visreg2d_delta <- function(object, ..., model = 1) {
  needs("visreg", "visreg2d_delta")
  visreg::visreg2d(fit = set_delta_model(object, model), data = rows_of_part(object, model), ...)
}

rows_of_part <- function(object, model) {
  as.data.frame(object$data)[part_number(object, model) == 1 | object$response > 0, , drop = FALSE]
}

# visreg takes every model for a glm, gives it only the formula's columns, and passes it the plot's arguments too.
for_visreg <- function(object, newdata, se.fit = FALSE, ..., re_form_iid, offset) {
  found <- without_fields(object, newdata, keeps(re_form_iid, "re_form_iid"), c(chosen_part(object), 1L)[1], se.fit, offset)
  if (se.fit) list(fit = found$est, se.fit = found$est_se) else found$est
}

# On the link scale. Rows with no time step are in the last.
without_fields <- function(object, rows, groups, part, se, offset = NULL) {
  if (!is.null(object$time) && !object$time %in% names(rows)) rows[[object$time]] <- utils::tail(sort(object$data[[object$time]]), 1)
  offset <- for_every_row(if (is.null(offset)) 0 else offset, rows, "offset")
  rows <- python_new_rows(object, rows, offset)
  found <- ask("cpueflow.r.predicting", "table", python_model(object), rows, FALSE, groups, response = FALSE, se = se, part = part)
  lapply(found$columns[c("est", if (se) "est_se")], r_numbers)
}

#' @exportS3Method emmeans::recover_data
recover_data.cpueflow <- function(object, ..., data = NULL, model = 1) {
  terms <- stats::terms(object, model = model)
  if (!is.null(walk <- object$arguments[["time_varying"]])) {
    terms <- stats::terms(stats::update(stats::formula(terms), stats::reformulate(c(".", quoted(c(all.vars(walk), object$time))))))
  }
  rows <- if (is.null(data)) rows_of_part(object, model) else data
  emmeans::recover_data(call("fit", stats::formula(terms)), stats::delete.response(terms), NULL, data = rows, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.cpueflow <- function(object, trms, xlev, grid, ..., model = 1) {
  rows <- python_new_rows(object, grid, numeric(nrow(grid)))
  found <- ask("cpueflow.r.describing", "basis", python_model(object), part_number(object, model), rows)
  list(
    X = found$matrix, bhat = as.vector(found$coefficients), V = found$covariance,
    nbasis = if (ncol(found$null_space)) qr.Q(qr(found$null_space)) else matrix(NA),
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = df.residual(object)),
    misc = emmeans::.std.link.labels(stats::family(set_delta_model(object, model)), list())
  )
}

#' @exportS3Method ggeffects::get_predictions
get_predictions.cpueflow <- function(model, data_grid = NULL, ci_level = 0.95, type = "fixed", vcov = NULL,
                                     interval = "confidence", ...) {
  refuse_others("ggpredict", list(type = "fixed", vcov = NULL, interval = "confidence"), type = type, vcov = vcov, interval = interval)
  found <- without_fields(model, data_grid, FALSE, chosen_part(model), TRUE)
  margin <- found$est_se * if (isTRUE(ci_level > 0)) critical_value(ci_level, "ci_level") else NA
  inverse <- shown_family(model)$linkinv
  data_grid[c("predicted", "conf.low", "conf.high")] <- lapply(list(0, -margin, margin), function(step) inverse(found$est + step))
  data_grid$std.error <- found$est_se
  data_grid
}

shown_family <- function(object) stats::family(set_delta_model(object, attr(object, "delta_model_predict")))

# What ggeffects asks of a model, through insight.

#' @exportS3Method insight::find_formula
find_formula.cpueflow <- function(x, ...) {
  terms <- lapply(c(chosen_part(x), if (is.null(chosen_part(x))) seq_len(x$parts)), function(model) stats::terms(x, model = model))
  labels <- unique(c("1", unlist(lapply(terms, attr, "term.labels"))))
  conditional <- if (length(terms) == 1) stats::formula(terms[[1]]) else stats::reformulate(labels, terms[[1]][[2]])
  structure(list(conditional = conditional), class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_data
get_data.cpueflow <- function(x, ...) as.data.frame(x$data)[x$columns]

#' @exportS3Method insight::link_inverse
link_inverse.cpueflow <- function(x, ...) shown_family(x)$linkinv

#' @exportS3Method insight::link_function
link_function.cpueflow <- function(x, ...) shown_family(x)$linkfun

#' @exportS3Method insight::model_info
model_info.cpueflow <- function(x, ...) {
  formula <- find_formula.cpueflow(x)$conditional
  as_glm <- list(family = shown_family(x), formula = formula, terms = stats::terms(formula), model = get_data.cpueflow(x))
  insight::model_info(structure(as_glm, class = "glm"), verbose = FALSE)
}
