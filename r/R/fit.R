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
#' @param family One of the [families], or its name in cpueflow's Python package, such as `"zinb2"`. With
#'   `family_by`, a list of them that is named by that column's levels.
#' @param spatial `"on"` or `"off"`, or a list with one for each part. With a mesh, the default is `"on"`.
#' @param spatiotemporal `"iid"`, `"ar1"`, `"rw"` or `"off"`, or a list with one for each part. With a mesh and `time`,
#'   the default is `"iid"`.
#' @param ... sdmTMB's other arguments, such as `bayesian`, are refused unless they would do nothing.
#' @param share_range Whether the spatial and the spatio-temporal fields have the same range; or a list of two.
#' @param time_varying A formula, such as `~ 1`, of the coefficients that change from step to step.
#' @param time_varying_type `"rw"`, `"rw0"` or `"ar1"`.
#' @param spatial_varying A formula, such as `~ 0 + depth`, of the coefficients that change from place to place.
#' @param weights Weights on each row's log-likelihood, as numbers or a column's name. If a binomial response is a
#'   proportion, they are its trials. `cbind(successes, failures)` works too.
#' @param offset An offset on the link scale, as numbers or a column's name. It is in the second part of a delta model,
#'   except with a Poisson link.
#' @param extra_time Time steps with no data: gaps, or future steps to forecast. Under an AR(1) process or a random walk,
#'   each step is taken to follow straight on from the last, so list every gap.
#' @param reml Whether to use restricted maximum likelihood.
#' @param silent With `FALSE`, the fit is printed when it is done.
#' @param anisotropy Whether the range may differ by direction.
#' @param control A list from [sdmTMBcontrol()].
#' @param priors A list from [sdmTMBpriors()].
#' @param do_index,predict_args,index_args With `do_index = TRUE`, [get_index()] takes the fit itself. `predict_args` is a
#'   list of `newdata` and other arguments of [predict.cpueflow()], and `index_args` a list that may give `area`.
#' @param knots A named list of the knots or ends of smooths, such as `list(month = c(0.5, 12.5))`.
#' @param previous_fit A similar fit to start from.
#' @param xy_cols For a mesh from fmesher, the names of the two columns of coordinates.
#' @param dispersion_formula A formula, such as `~ fleet`, of fixed effects on the log of the dispersion `phi`. It is
#'   glmmTMB's `dispformula`.
#' @param category The name of a column of categories, such as ages or species, with a row for each set and category.
#'   Each has fields, standard deviations and a dispersion of its own. See [composition()].
#' @param factors The number of fields that the categories load on, in place of fields of their own.
#' @param family_by The name of the column by which rows take their family.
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
                dispersion_formula = NULL, priors = sdmTMBpriors(), do_index = FALSE, predict_args = NULL,
                index_args = NULL, category = NULL, factors = NULL, family_by = NULL) {
  idle <- list(
    spatial_model = "spde", bayesian = FALSE, do_fit = TRUE, experimental = NULL, nonlocal_formula = NULL, nonlocal_data = NULL
  )
  refuse_others("fit", idle, ...)
  require_rows(data, "data")
  arguments <- mget(setdiff(intersect(names(match.call()), names(formals())), c("data", "previous_fit")))
  data <- own_copy(data)
  check_control(control)
  families <- families_by_level(family)
  held <- held_by_family(family)
  family <- if (is.null(families)) python_family(family) else families[[which.max(vapply(families, count_parts, 1L))]]
  parts <- count_parts(family)
  formulas <- model_formulas(formula, parts)
  if (!is.null(previous_fit) && !inherits(previous_fit, "cpueflow")) refuse("`previous_fit` must come from cpueflow's fit().")
  if (!is.null(time_varying) && is.null(time)) refuse("`time_varying` needs `time`, the name of the column of time steps.")
  if (!is.null(category)) column_of(data, category, "category")
  if (!is.null(family_by)) column_of(data, family_by, "family_by")

  fields <- field_settings(spatial, spatiotemporal, share_range, spatial_varying, !is.null(mesh), time, parts)
  svc <- if (is.null(category)) as_categories(spatial_varying, data, time, fields, control[["map"]][["ln_tau_Z"]])
  if (!is.null(svc)) {
    message("These varying coefficients are fitted as the fields of each `", svc$category, "`. See ?make_category_svc.")
    spatial_varying <- NULL
    fields <- field_settings(TRUE, "iid", TRUE, NULL, TRUE, time, parts)
  }
  mesh <- if (fields$has_field) placed_mesh(mesh, xy_cols, data)
  times <- if (!is.null(time)) plain(column_of(data, time, "time"), time)
  is_serial <- any(fields$spatiotemporal %in% c("ar1", "rw")) || !is.null(time_varying)
  read <- c(formulas, spatial_varying, time_varying, dispersion_formula)
  if (!all(vapply(read, inherits, NA, "formula"))) {
    refuse("`spatial_varying`, `time_varying` and `dispersion_formula` must be formulas, such as ~ depth.")
  }
  weights <- if (!is.null(weights)) by_row(weights, data, "weights")
  counts <- if (is.null(families)) binomial_counts(family, formulas[[1]], data, weights)
  if (!is.null(counts)) {
    weights <- counts[["weights"]]
    formulas[[1]][[2]] <- as.name(SUCCESSES)
  }
  censored <- censored_rows(upper <- control[["censored_upper"]], family, formulas[[1]], data)
  object <- list(
    call = match.call(), formula = formula, family = family, families = families, parts = parts, data = data, mesh = mesh,
    time = time, fields = fields, reml = flag(reml, "reml"), steps = steps_to_count(times, extra_time, is_serial),
    times = sort(unique(if (length(extra_time)) c(times, extra_time) else times)), category = category, svc = svc,
    offset = if (is.null(offset)) numeric(nrow(data)) else own_copy(by_row(offset, data, "offset"), data),
    weights = weights, counts = counts, censored = censored,
    upper = if (any(censored & !is.na(upper))) as.double(upper),
    columns = intersect(c(names_in(read), time, mesh$xy_cols, category, svc$category, family_by), names(data)),
    response_only = setdiff(all.vars(read[[1]][[2]]), names_in(lapply(read, function(each) each[[length(each)]]))),
    labels = c(label_columns(read), setdiff(time, names_in(read))),
    constants = as.list(do.call(c, lapply(read, constants_in, data))),
    arguments = own_copy(arguments, data)
  )
  used <- unclass(data)[object$columns]
  rows <- python_rows(object, data, object$offset)
  coding <- list(ordered = as.list(names(Filter(is.ordered, used))), contrasts = python_contrasts(used), category = c(category, svc$category))
  columns <- function(formula) column_names(formula, data, rows, coding)
  varying <- if (!is.null(spatial_varying) && length(c(control[["map"]], control[["start"]]))) {
    paste0("sigma_Z(", setdiff(columns(spatial_varying), "(Intercept)"), ")")
  }
  known <- parameter_names(object, c(svc$deviations, varying), if (length(c(control[["map"]], control[["start"]]))) walk_names(time_varying, columns))
  constraints <- python_constraints(control[["map"]], control[["start"]], object, known, flag(anisotropy, "anisotropy"))

  model <- ask(
    "cpueflow", "fit",
    formula = formula_text(formulas[[length(formulas)]], data, "formula"),
    zero_formula = if (length(formulas) == 2) formula_text(formulas[[1]], data, "formula"),
    dispersion_formula = formula_text(dispersion_formula, data, "dispersion_formula"),
    data = rows,
    family = if (is.null(families)) family else families,
    family_by = family_by,
    category = coding$category,
    factors = factors,
    share_dispersion = !is.null(svc),
    offset = quoted(OFFSET),
    weights = if (!is.null(weights)) as.array(weights),
    trials = if (!is.null(counts)) quoted(TRIALS),
    censored = if (!is.null(censored)) quoted(CENSORED),
    censored_upper = if (!is.null(object$upper)) UPPER,
    mesh = if (!is.null(mesh)) python_mesh(mesh),
    xy = mesh$xy_cols,
    time = if (is.null(object$steps)) time else STEP,
    extra_time = as.list(if (is.null(object$steps)) setdiff(extra_time, times) else which(!object$steps %in% times)),
    spatial = fields$spatial,
    spatiotemporal = fields$spatiotemporal,
    share_range = fields$share_range,
    anisotropy = anisotropy,
    spatial_varying = formula_text(spatial_varying, data, "spatial_varying"),
    time_varying = formula_text(time_varying, data, "time_varying"),
    time_varying_type = chosen(time_varying_type, c("rw", "rw0", "ar1"), "time_varying_type"),
    smooth_knots = python_knots(knots, formulas, data),
    ordered = coding$ordered,
    contrasts = coding$contrasts,
    reml = as.list(rep(reml, parts)),
    priors = python_priors(priors, object, formulas, time_varying, columns),
    fixed = if (length(fixed <- c(held, constraints$fixed))) fixed,
    tied = constraints$tied,
    start = if (is.null(previous_fit)) constraints$start else python_model(previous_fit)
  )
  object$shapes <- lapply(known, dim)
  object <- with_estimates(object, model)
  if (flag(do_index, "do_index")) object$for_index <- cells_for_index(object, predict_args, index_args)
  if (!do_index && length(c(predict_args, index_args))) refuse("`predict_args` and `index_args` need do_index = TRUE.")
  if (!flag(silent, "silent")) print(object)
  object
}

#' @rdname fit
#' @export
sdmTMB <- fit

count_parts <- function(family) length(FAMILIES[[family]]$link)

# Of a formula's ordinary terms, by Python's names.
column_names <- function(formula, data, rows, coding) {
  text <- formula_text(formula[c(1, length(formula))], data, "formula")
  as.character(do.call(ask, c(list("cpueflow.r.describing", "column_names", text, rows), coding)))
}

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
    loglik = if (is.null(found$loglik)) NA_real_ else found$loglik + found$log_prior,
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
  object[names(estimates)] <- estimates
  structure(object, class = "cpueflow")
}
