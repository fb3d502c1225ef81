#' Print, summarise and compare fits
#'
#' `print()` and `summary()` show the model, its parameters and its warnings. [AIC()] and [BIC()] work through
#' `logLik()`, and count parameters as sdmTMB does.
#'
#' @param x,object A fit from [fit()].
#' @param model The part of a two-part model: 1 or 2.
#' @param ... Unused.
#' @return `summary()` gives a list whose `parts` hold each part's `fixed` and `ran_pars` tables. `coef()` gives the
#'   fixed effects, and `fitted()` the expected catch in each fitted row.
#' @name cpueflow-methods
NULL

#' @rdname cpueflow-methods
#' @export
print.cpueflow <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

#' @rdname cpueflow-methods
#' @export
summary.cpueflow <- function(object, ...) {
  parts <- lapply(seq_len(object$parts), function(model) {
    lapply(c(fixed = "fixed", ran_pars = "ran_pars"), function(effects) tidy(object, effects, model))
  })
  kept <- object[c("formula", "family", "time", "reml", "loglik", "converged", "reason", "warnings")]
  sizes <- list(n = nobs(object), aic = stats::AIC(object), vertices = nrow(object$mesh$mesh$loc))
  structure(c(kept, sizes, list(fields = object$fields, parts = parts)), class = "summary.cpueflow")
}

#' @export
print.summary.cpueflow <- function(x, ...) {
  line <- function(...) cat(..., "\n", sep = "")
  line("Model fitted by cpueflow to ", x$n, " rows, by ", if (x$reml) "REML" else "maximum likelihood")
  for (formula in c(list(), x$formula)) line("Formula: ", deparse1(formula))
  line("Family: ", FAMILIES[[x$family]])
  if (!is.null(x$time)) line("Time column: ", x$time)
  line("Spatial field: ", listing(ifelse(unlist(x$fields$spatial), "on", "off")))
  line("Spatio-temporal fields: ", listing(x$fields$spatiotemporal))
  if (!is.null(x$vertices)) line("Mesh: ", x$vertices, " vertices")
  for (number in seq_along(x$parts)) {
    line(if (length(x$parts) == 2) paste0("\nPart ", number, ":"))
    both <- do.call(rbind, x$parts[[number]])
    shown <- vapply(both[c("estimate", "std.error")], formatC, character(nrow(both)), digits = 4, format = "g")
    print(matrix(shown, ncol = 2, dimnames = list(both$term, c("estimate", "std.error"))), quote = FALSE, right = TRUE)
  }
  line(sprintf("\nLog-likelihood: %.3f, AIC: %.3f", x$loglik, x$aic))
  writeLines(strwrap(findings(x), exdent = 2))
  invisible(x)
}

findings <- function(object) {
  c(if (object$converged) "The model converged." else paste("The model did not converge.", object$reason), object$warnings)
}

#' @rdname cpueflow-methods
#' @export
logLik.cpueflow <- function(object, ...) {
  structure(object$loglik, df = object$n_parameters, nobs = nobs(object), class = "logLik")
}

#' @rdname cpueflow-methods
#' @importFrom stats nobs
#' @export
nobs.cpueflow <- function(object, ...) {
  nrow(object$data)
}

#' @rdname cpueflow-methods
#' @export
coef.cpueflow <- function(object, model = 1, ...) {
  table <- tidy(object, model = model)
  stats::setNames(table$estimate, table$term)
}

#' @rdname cpueflow-methods
#' @export
fitted.cpueflow <- function(object, ...) {
  stats::predict(object, type = "response")$est
}

#' Check a fit
#'
#' A fit has converged if its Hessian is positive definite and no gradient is above 0.001. Its warnings are of empty
#' cells, levels with no finite effect, variances at a boundary, terms that share one effect, and too coarse a mesh.
#'
#' @param object A fit from [fit()].
#' @param silent With `TRUE`, the findings are not shown.
#' @param ... sdmTMB's thresholds are refused, because these checks have their own.
#' @return Invisibly, a list of `converged`, `no_warnings` and `all_ok`, which is `TRUE` if both are.
#' @export
sanity <- function(object, ..., silent = FALSE) {
  refuse_others("sanity", list(gradient_thresh = 0.001), ...)
  if (!inherits(object, "cpueflow")) refuse("sanity() needs a fit by cpueflow.")
  if (!flag(silent, "silent")) message(paste(findings(object), collapse = "\n"))
  checks <- list(converged = object$converged, no_warnings = !length(object$warnings))
  invisible(c(checks, all_ok = all(unlist(checks))))
}
