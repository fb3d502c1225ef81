#' Simulate data from given parameters
#'
#' Draws fields and then catches from a model that you state, as sdmTMB's function of this name does. The random
#' numbers are not sdmTMB's, even from the same seed. To simulate from a fit, see [simulate.cpueflow()].
#'
#' @inheritParams fit
#' @param formula A formula with no response, of ordinary terms.
#' @param family One of the [families] that have one part.
#' @param B The coefficients.
#' @param range The fields' range, or the spatial and then the spatio-temporal one.
#' @param rho The correlation of the spatio-temporal fields from step to step. 1 gives a random walk.
#' @param sigma_O,sigma_E,sigma_Z,sigma_V The standard deviations of the spatial field, of the spatio-temporal fields,
#'   of each spatially varying coefficient and of each time-varying one.
#' @param phi,tweedie_p,df The dispersion, the Tweedie power and Student's degrees of freedom.
#' @param rho_time The correlation of each time-varying coefficient, if they are `"ar1"`.
#' @param seed A whole number. By default the result follows [set.seed()].
#' @param ... sdmTMB's other arguments, such as `fixed_re`, are refused.
#' @return A data frame of the time step, the coordinates, the fields `omega_s`, `epsilon_st` and `zeta_s`, the mean `mu`,
#'   its link `eta`, the `observed` catch, and the columns of the formula.
#' @export
sdmTMB_simulate <- function(formula, data, mesh, family = stats::gaussian(), time = NULL, B = NULL, range = NULL, rho = NULL,
                            sigma_O = NULL, sigma_E = NULL, sigma_Z = NULL, phi = NULL, tweedie_p = NULL, df = NULL, ...,
                            seed = NULL, time_varying = NULL, time_varying_type = "rw", sigma_V = NULL, rho_time = NULL,
                            spatial_varying = NULL, offset = NULL) {
  idle <- list(threshold_coefs = NULL, previous_fit = NULL, fixed_re = list(omega_s = NULL, epsilon_st = NULL, zeta_s = NULL))
  refuse_others("sdmTMB_simulate", idle, ...)
  require_rows(data, "data")
  if (!inherits(formula, "formula") || !is.numeric(B)) refuse("sdmTMB_simulate() needs a formula, such as ~ 1 + depth, and its coefficients `B`.")
  if (any(lengths(list(sigma_O, sigma_E, rho)) > 1, length(range) > 2)) refuse("Give one `sigma_O`, `sigma_E` and `rho`, and at most two of `range`.")
  mesh <- placed_mesh(mesh, NULL, data)
  formula <- formula[c(1, length(formula))]
  read <- c(formula, spatial_varying, time_varying)
  is_on <- function(deviation) isTRUE(deviation != 0)
  kind <- if (!is_on(sigma_E)) "off" else if (!is_on(rho)) "iid" else if (rho == 1) "rw" else "ar1"
  object <- list(
    data = data, time = time, columns = intersect(c(names_in(read), time, mesh$xy_cols), names(data)), labels = label_columns(read),
    steps = if (!is.null(time)) steps_to_count(column_of(data, time, "time"), NULL, kind %in% c("ar1", "rw") || !is.null(time_varying))
  )
  rows <- python_rows(object, data, for_every_row(if (is.null(offset)) 0 else offset, data, "offset"))
  used <- unclass(data)[object$columns]
  coding <- list(ordered = as.list(names(Filter(is.ordered, used))), contrasts = python_contrasts(used), category = NULL)
  columns <- function(formula) column_names(formula, data, rows, coding)
  varying <- if (!is.null(spatial_varying)) paste0("sigma_Z(", setdiff(columns(spatial_varying), "(Intercept)"), ")")
  walks <- walk_names(time_varying, columns)
  is_steady <- is_on(sigma_O) || length(varying) > 0
  two_ranges <- length(range) == 2 && is_steady && kind != "off"
  name <- python_family(family)
  values <- c(
    list(
      range = if (is_steady) range[1] else if (kind != "off") range[length(range)], range_E = if (two_ranges) range[2],
      sigma_O = if (is_on(sigma_O)) sigma_O, sigma_E = if (kind != "off") sigma_E, rho = if (kind == "ar1") rho,
      phi = if (!FAMILIES[[name]]$family[1] %in% c("poisson", "binomial")) phi, tweedie_p = tweedie_p, student_df = df
    ),
    held_by_family(family), one_each(sigma_Z, varying, "sigma_Z"), one_each(sigma_V, walks, "sigma_V"),
    one_each(rho_time, sub("sigma_V", "rho_time", walks), "rho_time")
  )
  found <- r_table(ask(
    "cpueflow.r.simulating", "simulate", formula_text(formula, data, "formula"), rows, as.array(as.double(B)),
    reticulate::dict(Filter(length, values)), if (is.null(seed)) new_seed() else whole_number(seed, "seed", 0),
    xy = as.list(mesh$xy_cols),
    family = name, offset = quoted(OFFSET), mesh = python_mesh(mesh), time = if (is.null(object$steps)) time else STEP,
    spatial = is_on(sigma_O), spatiotemporal = kind, share_range = !two_ranges,
    spatial_varying = formula_text(spatial_varying, data, "spatial_varying"),
    time_varying = formula_text(time_varying, data, "time_varying"),
    time_varying_type = chosen(time_varying_type, c("rw", "rw0", "ar1"), "time_varying_type"),
    ordered = coding$ordered, contrasts = coding$contrasts
  ))
  is_zeta <- startsWith(names(found), "zeta_s_")
  names(found)[is_zeta] <- if (sum(is_zeta) == 1) "zeta_s" else paste0("zeta_s.", seq_len(sum(is_zeta)))
  list2DF(c(unclass(data)[c(time, mesh$xy_cols)], found))
}

#' @rdname sdmTMB_simulate
#' @export
simulate_new <- sdmTMB_simulate

one_each <- function(values, names, setting) {
  if (is.null(values)) return(NULL)
  if (!length(names) || !length(values) %in% c(1, length(names))) {
    refuse("`", setting, "` needs one value, or one for each of the model's ", length(names), " coefficients that vary in that way.")
  }
  as.list(stats::setNames(rep_len(values, length(names)), names))
}
