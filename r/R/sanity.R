#' Check a fit
#'
#' Makes sdmTMB's checks, and shows the fit's own warnings: of empty cells, levels with no finite effect, variances at
#' a boundary, terms that share one effect, and too coarse a mesh.
#'
#' A parameter at a boundary has no standard error in cpueflow, and a huge one or none in sdmTMB. Here it fails both
#' `se_na_ok` and `se_magnitude_ok`. The Hessian is measured only at an optimum, so a fit that did not converge fails
#' `hessian_ok`, `eigen_values_ok` and `nlminb_ok` together.
#'
#' @param object A fit from [fit()]. `NULL`, `NA` or a failed [try()] gives `FALSE`.
#' @param big_sd_log10 A standard error above ten to this power is too large.
#' @param gradient_thresh The largest gradient that passes.
#' @param silent With `TRUE`, the findings are not shown.
#' @return Invisibly, a list of sdmTMB's checks: `hessian_ok`, `eigen_values_ok`, `nlminb_ok`, `range_ok` (no range is
#'   above 1.5 times the data's extent), `gradients_ok`, `se_magnitude_ok`, `se_na_ok`, `sigmas_ok` (every field's `sigma`
#'   is from 0.01 to 100) and `all_ok`, which is `TRUE` if these eight are. `converged` and `no_warnings` follow them.
#' @export
sanity <- function(object, big_sd_log10 = 2, gradient_thresh = 0.001, silent = FALSE) {
  if (is.null(object) || identical(object, NA) || inherits(object, "try-error")) return(FALSE)
  if (!inherits(object, "cpueflow")) refuse("sanity() needs a fit by cpueflow.")
  found <- ask("cpueflow.r.describing", "steepness", python_model(object))
  errors <- c(object$parameters$se[object$parameters$fixed == 1], found$errors)
  variances <- object$parameters[!object$parameters$fixed, ]
  sigmas <- variances$estimate[grepl("^sigma_[OEZ]", variances$term)]
  ranges <- variances$estimate[variances$term %in% c("range", "range_E")]
  extent <- if (length(ranges)) max(diff(apply(coordinates(object$data, object$mesh$xy_cols), 2, range)))
  checks <- lapply(FUN = isTRUE, list(
    hessian_ok = object$converged && !found$aliased,
    eigen_values_ok = object$converged,
    nlminb_ok = object$converged,
    range_ok = all(ranges <= 1.5 * extent),
    gradients_ok = found$gradient <= one_number(gradient_thresh, "gradient_thresh"),
    se_magnitude_ok = all(errors <= 10^one_number(big_sd_log10, "big_sd_log10")),
    se_na_ok = !anyNA(errors),
    sigmas_ok = all(sigmas >= 0.01 & sigmas <= 100)
  ))
  failed <- names(Filter(isFALSE, checks))
  if (!flag(silent, "silent")) {
    verdict <- if (length(failed)) paste0("These checks fail: ", listing(failed), ". See ?sanity.") else "All checks pass."
    message(paste(c(findings(object), verdict), collapse = "\n"))
  }
  invisible(c(checks, all_ok = !length(failed), converged = object$converged, no_warnings = !length(object$warnings)))
}
