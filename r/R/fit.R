#' Fit a model
#'
#' Fits a model of catches by maximum likelihood, with a Laplace approximation over any random effects. The arguments
#' have the names, meanings and defaults of `sdmTMB::sdmTMB()`. Name every argument after `spatiotemporal`. `sdmTMB()`
#' is another name for `fit()`, so that a script for that package runs as it is.
#'
#' No row is dropped: a missing value in a column that the model reads is an error that lists the rows. Factors keep
#' their levels and their order, and are coded with the contrasts of `options()`. A date is a number, as in [glm()],
#' unless it is inside `factor()` or labels a random effect.
#'
#' A fit can be kept with [saveRDS()] and changed with [update.cpueflow()].
#'
#' @param formula A formula, which may hold smooths such as `s(depth)`, random effects such as `(1 | vessel)`, and
#'   `offset()`. For a two-part family it may be a list of two.
#' @param data A data frame.
#' @param mesh A mesh from [make_mesh()], from sdmTMB (with or without a barrier) or from fmesher. Without one, the
#'   model has no fields.
#' @param time The name of the column of time steps.
#' @param family One of the [families], or its name in cpueflow's Python package, such as `"zinb2"`.
#' @param spatial `"on"` or `"off"`, or a list with one for each part. With a mesh, the default is `"on"`.
#' @param spatiotemporal `"iid"`, `"ar1"`, `"rw"` or `"off"`, or a list with one for each part. With a mesh and `time`,
#'   the default is `"iid"`.
#' @param ... sdmTMB's other arguments, such as `priors`, are refused unless they would do nothing.
#' @param share_range Whether the spatial and the spatio-temporal fields have the same range; or a list of two.
#' @param time_varying A formula, such as `~ 1`, of the coefficients that change from step to step.
#' @param time_varying_type `"rw"`, `"rw0"` or `"ar1"`.
#' @param spatial_varying A formula, such as `~ 0 + depth`, of the coefficients that change from place to place.
#' @param weights Weights on each row's log-likelihood, as numbers or a column's name.
#' @param offset An offset on the link scale, as numbers or a column's name. It is in the second part of a delta model,
#'   except with a Poisson link.
#' @param extra_time Time steps with no data, between the first and the last, for AR(1) processes and random walks.
#'   Without them, each step is taken to follow straight on from the last.
#' @param reml Whether to use restricted maximum likelihood, in a Gaussian or lognormal model.
#' @param silent With `FALSE`, the fit is printed when it is done.
#' @param anisotropy Whether the range may differ by direction.
#' @param control A list from [sdmTMBcontrol()].
#' @param knots A named list of the knots or ends of smooths, such as `list(month = c(0.5, 12.5))`.
#' @param previous_fit A similar fit to start from.
#' @param xy_cols For a mesh from fmesher, the names of the two columns of coordinates.
#' @param dispersion_formula A formula, such as `~ fleet`, of fixed effects on the log of the dispersion `phi`. It is
#'   glmmTMB's `dispformula`.
#' @return A fit, with the methods in [cpueflow-methods], [predict.cpueflow()], [tidy.cpueflow()],
#'   [residuals.cpueflow()] and [simulate.cpueflow()]. One that did not converge is returned with a warning, and gives
#'   no index.
#' @examplesIf nzchar(Sys.getenv("RETICULATE_PYTHON")) || interactive()
#' sets <- data.frame(year = rep(2020:2023, 100), hooks = runif(400, 1000, 3000))
#' sets$catch <- rnbinom(400, mu = sets$hooks / 500, size = 2)
#' m <- fit(catch ~ 0 + factor(year), sets, time = "year", family = nbinom2(), offset = log(sets$hooks / 1000))
#' m
#' cells <- predict(m, data.frame(year = 2020:2023), offset = rep(0, 4), return_tmb_object = TRUE)
#' get_index(cells)
#' @export
fit <- function(formula, data, mesh = NULL, time = NULL, family = stats::gaussian(), spatial = NULL,
                spatiotemporal = NULL, ..., share_range = TRUE, time_varying = NULL, time_varying_type = "rw",
                spatial_varying = NULL, weights = NULL, offset = NULL, extra_time = NULL, reml = FALSE, silent = TRUE,
                anisotropy = FALSE, control = sdmTMBcontrol(), knots = NULL, previous_fit = NULL, xy_cols = NULL,
                dispersion_formula = NULL) {
  idle <- list(
    spatial_model = "spde", bayesian = FALSE, do_fit = TRUE, do_index = FALSE,
    predict_args = NULL, index_args = NULL, experimental = NULL, nonlocal_formula = NULL, nonlocal_data = NULL
  )
  refuse_others("fit", idle, ...)
  require_rows(data, "data")
  arguments <- mget(setdiff(intersect(names(match.call()), names(formals())), c("data", "previous_fit")))
  data <- own_copy(data)
  check_control(control)
  family <- python_family(family)
  parts <- length(FAMILIES[[family]]$link)
  formulas <- model_formulas(formula, parts)
  varying <- c(list(), spatial_varying, time_varying)
  if (flag(reml, "reml") && parts == 2) refuse("cpueflow has `reml` for Gaussian and lognormal models only.")
  if (!is.null(previous_fit) && !inherits(previous_fit, "cpueflow")) refuse("`previous_fit` must come from cpueflow's fit().")
  if (!is.null(time_varying) && is.null(time)) refuse("`time_varying` needs `time`, the name of the column of time steps.")

  fields <- field_settings(spatial, spatiotemporal, share_range, spatial_varying, !is.null(mesh), time, parts)
  mesh <- if (fields$has_field) placed_mesh(mesh, xy_cols, data)
  times <- if (!is.null(time)) plain(column_of(data, time, "time"), time)
  is_serial <- any(fields$spatiotemporal %in% c("ar1", "rw")) || !is.null(time_varying)
  read <- c(formulas, varying, dispersion_formula)
  if (!all(vapply(read, inherits, NA, "formula"))) {
    refuse("`spatial_varying`, `time_varying` and `dispersion_formula` must be formulas, such as ~ depth.")
  }
  object <- list(
    call = match.call(), formula = formula, family = family, parts = parts, data = data, mesh = mesh, time = time,
    fields = fields, reml = reml, times = sort(unique(c(times, extra_time[is_serial]))),
    steps = steps_to_count(times, extra_time, is_serial),
    offset = if (is.null(offset)) numeric(nrow(data)) else own_copy(by_row(offset, data, "offset"), data),
    censored = censored_rows(control[["censored_upper"]], family, formulas[[1]], data),
    columns = intersect(c(names_in(read), time, mesh$xy_cols), names(data)),
    response_only = setdiff(all.vars(formulas[[1]][[2]]), names_in(lapply(read, function(each) each[[length(each)]]))),
    labels = c(label_columns(read), setdiff(time, names_in(read))),
    constants = as.list(do.call(c, lapply(read, constants_in, data))),
    arguments = own_copy(arguments, data)
  )
  used <- unclass(data)[object$columns]

  model <- ask(
    "cpueflow", "fit",
    formula = formula_text(formulas[[length(formulas)]], data, "formula"),
    zero_formula = if (length(formulas) == 2) formula_text(formulas[[1]], data, "formula"),
    dispersion_formula = formula_text(dispersion_formula, data, "dispersion_formula"),
    data = python_rows(object, data, object$offset),
    family = family,
    offset = paste0("`", OFFSET, "`"),
    weights = if (!is.null(weights)) as.array(by_row(weights, data, "weights")),
    censored = if (!is.null(object$censored)) paste0("`", CENSORED, "`"),
    mesh = if (!is.null(mesh)) python_mesh(mesh),
    xy = mesh$xy_cols,
    time = if (is.null(object$steps)) time else STEP,
    spatial = fields$spatial,
    spatiotemporal = fields$spatiotemporal,
    share_range = fields$share_range,
    anisotropy = flag(anisotropy, "anisotropy"),
    spatial_varying = formula_text(spatial_varying, data, "spatial_varying"),
    time_varying = formula_text(time_varying, data, "time_varying"),
    time_varying_type = chosen(time_varying_type, c("rw", "rw0", "ar1"), "time_varying_type"),
    smooth_knots = python_knots(knots, formulas, data),
    ordered = as.list(names(Filter(is.ordered, used))),
    contrasts = python_contrasts(used),
    reml = reml,
    start = if (!is.null(previous_fit)) python_model(previous_fit)
  )
  object <- with_estimates(object, model)
  if (!flag(silent, "silent")) print(object)
  object
}

#' @rdname fit
#' @export
sdmTMB <- fit

model_formulas <- function(formula, parts) {
  formulas <- if (is.list(formula)) for_each_part(formula, parts, "formula") else list(formula)
  if (!all(vapply(formulas, function(each) inherits(each, "formula") && length(each) == 3, NA))) {
    refuse("`formula` must be a formula with a response, as in catch ~ 0 + factor(year), or a list of two.")
  }
  if (length(unique(lapply(formulas, `[[`, 2))) > 1) refuse("The two formulas must have the same response.")
  unname(formulas)
}

with_estimates <- function(object, model) {
  found <- ask("cpueflow.r.describing", "describe", model)
  if (!found$converged) warning("The model did not converge. ", found$reason, call. = FALSE)
  for (text in found$warnings) warning(text, call. = FALSE)
  estimates <- list(
    loglik = if (is.null(found$loglik)) NA_real_ else found$loglik,
    n_parameters = found$n_parameters,
    converged = found$converged,
    reason = found$reason,
    warnings = as.character(found$warnings),
    discrete = found$discrete,
    response = as.vector(found$response),
    parameters = r_table(found$parameters),
    # Without `time`, a column of the formula that is called year gives an index its rows.
    index_by = if (is.null(object$time)) found$step else object$time,
    files = ask("cpueflow.r.crossing", "packed", model),
    python = list2env(list(model = model), parent = emptyenv())
  )
  structure(c(object, estimates), class = "cpueflow")
}
