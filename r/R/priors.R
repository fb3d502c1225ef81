#' Priors
#'
#' Priors for [fit()], with sdmTMB's names and meanings. The fit maximises the likelihood times the priors, and as in
#' sdmTMB, `logLik()` includes their log density.
#'
#' Where the two kinds of field share a range, only `matern_s` gives it a prior. In a prior for `b`, sdmTMB 1.1.0 takes
#' `scale` as a variance, though its help says otherwise. cpueflow does the same, and says so.
#'
#' @param matern_s,matern_st `pc_matern()` for the spatial and for the spatio-temporal fields.
#' @param phi,ar1_rho,tweedie_p `normal()` or `halfnormal()` for the dispersion, the AR(1) correlation and the power.
#' @param b `normal()` with a value for each coefficient, and `NA` for those with no prior.
#' @param sigma_V `gamma_cv()` for the standard deviations of time-varying coefficients.
#' @param ... sdmTMB's priors on thresholds are refused.
#' @param range_gt,range_prob The range is below `range_gt` with the chance `range_prob`.
#' @param sigma_lt,sigma_prob The standard deviation is above `sigma_lt` with the chance `sigma_prob`.
#' @param location,scale,cv The mean, the standard deviation and the coefficient of variation. For `mvnormal()`,
#'   `scale` is a covariance matrix, which must be diagonal.
#' @return A list for the `priors` argument of [fit()], or one of its entries.
#' @examples
#' sdmTMBpriors(matern_s = pc_matern(range_gt = 10, sigma_lt = 2), phi = halfnormal(0, 5))
#' @export
sdmTMBpriors <- function(matern_s = NULL, matern_st = NULL, phi = NULL, ar1_rho = NULL, tweedie_p = NULL, b = NULL,
                         sigma_V = NULL, ...) {
  refuse_others("sdmTMBpriors", list(), ...)
  mget(names(PRIORS))
}

PRIORS <- list(
  matern_s = "pc_matern", matern_st = "pc_matern", phi = "normal", ar1_rho = "normal", tweedie_p = "normal",
  b = c("normal", "mvnormal"), sigma_V = "gamma"
)

#' @rdname sdmTMBpriors
#' @export
pc_matern <- function(range_gt, sigma_lt, range_prob = 0.05, sigma_prob = 0.05) {
  structure(c(range_gt, sigma_lt, range_prob, sigma_prob), dist = "pc_matern")
}

#' @rdname sdmTMBpriors
#' @export
normal <- function(location = 0, scale = 1) two_columns(location, scale, "normal")

#' @rdname sdmTMBpriors
#' @export
halfnormal <- normal

#' @rdname sdmTMBpriors
#' @export
gamma_cv <- function(location, cv) two_columns(1 / cv^2, location * cv^2, "gamma")

#' @rdname sdmTMBpriors
#' @export
mvnormal <- function(location = 0, scale = diag(length(location))) structure(cbind(location, scale), dist = "mvnormal")

two_columns <- function(first, second, dist) {
  if (!identical(is.na(unname(first)), is.na(unname(second)))) refuse("A prior needs both of its values, for each parameter.")
  structure(cbind(first, second, deparse.level = 0), dist = dist)
}

# By Python's names, with a value for each part. `columns` gives the names of a formula's coefficients.
python_priors <- function(priors, object, formulas, time_varying, columns) {
  if (!is.list(priors)) refuse("`priors` must be a list from sdmTMBpriors().")
  given <- Filter(function(prior) length(prior) && !all(is.na(prior[seq_len(max(NROW(prior) * is.matrix(prior), 2))])), priors)
  for (name in names(given)) {
    if (is.null(PRIORS[[name]])) refuse("cpueflow cannot honour the prior `", name, "`.")
    if (!isTRUE(attr(given[[name]], "dist") %in% PRIORS[[name]])) refuse("The prior `", name, "` is of the wrong kind. See ?sdmTMBpriors.")
  }
  singles <- stats::setNames(given[c("phi", "ar1_rho", "tweedie_p")], c("phi", "rho", "tweedie_p"))
  singles <- lapply(Filter(length, singles), function(prior) list(mean = prior[1, 1], sd = prior[1, 2]))
  by_name(lapply(seq_len(object$parts), function(part) {
    c(
      singles, field_priors(given[["matern_s"]], given[["matern_st"]], fields_of(object, part)),
      if (!is.null(given[["b"]])) coefficient_priors(given[["b"]], columns(formulas[[min(part, length(formulas))]])),
      if (!is.null(given[["sigma_V"]])) walk_priors(given[["sigma_V"]], walk_names(time_varying, columns))
    )
  }))
}

field_priors <- function(spatial, timed, fields) {
  reach <- function(prior) list(above = prior[1], chance = prior[3])
  deviation <- function(prior) list(below = prior[2], chance = prior[4])
  if ((!is.null(spatial) && !fields$spatial) || (!is.null(timed) && !fields$timed)) {
    message("A prior on the standard deviation of a field that is off is not used. sdmTMB 1.1.0 lets it act on the range.")
  }
  Filter(length, list(
    range = if (!is.null(spatial) && fields$any) reach(spatial),
    sigma_O = if (!is.null(spatial) && fields$spatial) deviation(spatial),
    range_E = if (!is.null(timed) && fields$two_ranges) reach(timed),
    sigma_E = if (!is.null(timed) && fields$timed) deviation(timed)
  ))
}

coefficient_priors <- function(prior, columns) {
  if (nrow(prior) != length(columns)) refuse("The prior `b` needs a value, or NA, for each of: ", listing(columns, 30), ".")
  variances <- if (attr(prior, "dist") == "normal") prior[, 2] else diag(covariance <- prior[, -1, drop = FALSE])
  if (attr(prior, "dist") == "mvnormal" && any(covariance[upper.tri(covariance)] != 0, na.rm = TRUE)) {
    refuse("cpueflow cannot honour correlations in mvnormal(). Give the coefficients independent priors.")
  }
  if (attr(prior, "dist") == "normal" && any(variances != 1, na.rm = TRUE)) {
    message("As in sdmTMB 1.1.0, the `scale` of normal() for `b` is taken as a variance, and not a standard deviation.")
  }
  each <- Map(function(mean, variance) list(mean = mean, sd = sqrt(variance)), prior[, 1], variances)
  stats::setNames(each, columns)[!is.na(prior[, 1])]
}

walk_priors <- function(prior, names) {
  if (!length(names) || !nrow(prior) %in% c(1, length(names))) refuse("`sigma_V` needs one prior, or one for each time-varying coefficient.")
  each <- Map(function(shape, scale) if (!is.na(shape)) list(mean = shape * scale, cv = shape^-0.5), prior[, 1], prior[, 2])
  Filter(length, stats::setNames(rep_len(each, length(names)), names))
}

walk_names <- function(time_varying, columns) {
  if (!is.null(time_varying)) paste0("sigma_V(", sub("(Intercept)", "Intercept", columns(time_varying), fixed = TRUE), ")")
}

# From a named list for each part, to a list of the parts' values for each name.
by_name <- function(parts) {
  names <- unique(unlist(lapply(parts, names)))
  if (length(names)) lapply(stats::setNames(nm = names), function(name) lapply(parts, function(own) own[[name]]))
}
