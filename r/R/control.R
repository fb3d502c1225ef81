#' Settings in the form of sdmTMB's
#'
#' This lets the `control` argument of an sdmTMB script stand. [fit()] uses `censored_upper`. It has no use for the
#' settings of sdmTMB's optimiser, such as `newton_loops`, and says so. It refuses those that would change the model,
#' such as `map`, `start`, `lower` and `upper`.
#'
#' @param censored_upper For [censored_poisson()], a value for each row: the catch where it is exact, and `NA` where it
#'   is only a lower bound.
#' @param ... sdmTMB's other settings, by name.
#' @return A list for the `control` argument of [fit()].
#' @examples
#' sdmTMBcontrol(censored_upper = c(3, 0, NA))
#' @export
sdmTMBcontrol <- function(censored_upper = NULL, ...) {
  list(censored_upper = censored_upper, ...)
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
  idle <- list(
    start = NULL, map = NULL, lower = NULL, upper = NULL,
    quadratic_roots = FALSE, collapse_spatial_variance = FALSE, get_rsr = FALSE
  )
  control[c(OF_THE_OPTIMISER, "censored_upper")] <- NULL
  do.call(refuse_others, c(list("sdmTMBcontrol", idle), control))
}

censored_rows <- function(upper, family, formula, data) {
  if ((family == "censored_poisson") == is.null(upper)) {
    refuse("censored_poisson() and control = sdmTMBcontrol(censored_upper = ...) each need the other.")
  }
  if (is.null(upper)) return(NULL)
  if (length(upper) != nrow(data)) refuse("`censored_upper` must have one value for each row.")
  if (length(bounded <- which(upper != eval(formula[[2]], data, environment(formula))))) {
    refuse(
      "cpueflow has no upper limit on a censored catch, and `censored_upper` gives one in rows ", listing(bounded),
      ". It must equal the catch, or be NA where the catch is a lower bound."
    )
  }
  if (anyNA(upper)) message("cpueflow fits censored catches as lower bounds. sdmTMB 1.1.0 gives them no say, so it differs.")
  is.na(as.vector(upper))
}
