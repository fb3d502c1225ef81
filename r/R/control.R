#' Settings in the form of sdmTMB's
#'
#' This lets the `control` argument of an sdmTMB script stand. [fit()] uses `censored_upper`, `map` and `start`. It has
#' no use for the settings of sdmTMB's optimiser, such as `newton_loops`, and says so. It refuses `lower` and `upper`.
#'
#' In `map`, `NA` holds a parameter at its `start`, and equal levels of `ln_tau_Z` give fields one standard deviation.
#' The names are `ln_kappa`, `ln_tau_O`, `ln_tau_E`, `ln_tau_Z`, `ln_tau_V`, `ar1_phi`, `ln_phi`, `thetaf`, `gengamma_Q`,
#' `ln_student_df`, `logit_p_extreme` and `log_ratio_mix`. cpueflow estimates a field's standard deviation, and not its
#' `tau`. So a `tau` can be held only if the range is held too, or if it is so large that it turns the field off.
#'
#' @param censored_upper For [censored_poisson()], a value for each row: the most that the catch can have been, or `NA`
#'   if it has no upper bound. Where it equals the catch, the catch is exact.
#' @param map,start Named lists, as in sdmTMB.
#' @param ... sdmTMB's other settings, by name.
#' @return A list for the `control` argument of [fit()].
#' @examples
#' sdmTMBcontrol(censored_upper = c(3, 0, NA))
#' sdmTMBcontrol(map = list(thetaf = factor(NA)), start = list(thetaf = qlogis(0.6))) # a Tweedie power of 1.6
#' @export
sdmTMBcontrol <- function(censored_upper = NULL, map = NULL, start = NULL, ...) {
  list(censored_upper = censored_upper, map = map, start = start, ...)
}

OF_THE_OPTIMISER <- c(
  "eval.max", "iter.max", "trace", "normalize", "nlminb_loops", "newton_loops", "multiphase", "profile", "parallel",
  "getsd", "get_joint_precision", "suppress_nlminb_warnings", "collapse_threshold", "sar_weight_style"
)

check_control <- function(control) {
  if (!is.list(control)) refuse("`control` must be a list from sdmTMBcontrol().")
  if (length(unused <- intersect(names(control), OF_THE_OPTIMISER))) {
    message("cpueflow has an optimiser of its own, and does not use these settings of `control`: ", listing(unused), ".")
  }
  idle <- list(lower = NULL, upper = NULL, quadratic_roots = FALSE, collapse_spatial_variance = FALSE, get_rsr = FALSE)
  control[c(OF_THE_OPTIMISER, "censored_upper", "map", "start")] <- NULL
  do.call(refuse_others, c(list("sdmTMBcontrol", idle), control))
}

censored_rows <- function(upper, family, formula, data) {
  if ((family == "censored_poisson") == is.null(upper)) {
    refuse("censored_poisson() and control = sdmTMBcontrol(censored_upper = ...) each need the other.")
  }
  if (is.null(upper)) return(NULL)
  if (length(upper) != nrow(data)) refuse("`censored_upper` must have one value for each row.")
  censored <- is.na(upper <- as.vector(upper)) | upper != eval(formula[[2]], data, environment(formula))
  if (any(censored, na.rm = TRUE)) message("cpueflow fits censored catches by their bounds. sdmTMB 1.1.0 gives them no say, so it differs.")
  censored
}
