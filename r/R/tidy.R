#' @importFrom generics tidy
#' @export
generics::tidy

#' A fit's parameters as a data frame
#'
#' The variance parameters have sdmTMB's names, such as `range`, `sigma_O`, `sigma_E`, `rho` and `phi`. Where sdmTMB
#' repeats a name, the term is added, as in `sigma_Z(depth)`. Groups and smooths have `sd(vessel)` and `sd(s(depth))`,
#' and an anisotropic field has `range_min`, `range_max` and `anisotropy_angle` in place of `range`.
#'
#' @param x A fit from [fit()].
#' @param effects `"fixed"` for the coefficients, `"ran_pars"` for the variance parameters, or `"ran_vals"` for the
#'   random intercepts and slopes.
#' @param model The part of a two-part model: 1 or 2.
#' @param conf.int Whether to give confidence limits. Those of a variance parameter keep within its bounds.
#' @param conf.level Their level.
#' @param exponentiate Whether to exponentiate the coefficients and their limits, and leave out the standard errors.
#' @param silent It has no effect.
#' @param ... Any other argument is refused.
#' @return A data frame of `term`, `estimate`, `std.error`, `conf.low` and `conf.high`. For `"ran_vals"` it has `term`,
#'   `level` and `estimate`.
#' @export
tidy.cpueflow <- function(x, effects = c("fixed", "ran_pars", "ran_vals"), model = 1, conf.int = TRUE,
                          conf.level = 0.95, exponentiate = FALSE, silent = FALSE, ...) {
  refuse_others("tidy", list(), ...)
  effects <- match.arg(effects)
  model <- part_number(x, model)
  if (effects == "ran_vals") return(if (length(x$groups)) x$groups[[model]] else data.frame())
  fixed <- effects == "fixed"
  own <- x$parameters[x$parameters$part == model & x$parameters$fixed == fixed, ]
  table <- data.frame(term = own$term, estimate = own$estimate, std.error = own$se)
  if (flag(conf.int, "conf.int")) {
    margin <- critical_value(conf.level, "conf.level") * own$se
    bounds <- vapply(own$term, if (fixed) function(term) c(-Inf, Inf) else bounds_of, numeric(2), USE.NAMES = FALSE)
    table$conf.low <- moved(own$estimate, -margin, bounds[1, ], bounds[2, ])
    table$conf.high <- moved(own$estimate, margin, bounds[1, ], bounds[2, ])
  }
  if (flag(exponentiate, "exponentiate") && fixed) {
    table$std.error <- NULL
    table[-1] <- lapply(table[-1], exp)
  }
  table
}

bounds_of <- function(term) {
  switch(sub("\\(.*", "", term),
    rho = , rho_time = , cor = c(-1, 1),
    tweedie_p = c(1, 2),
    student_df = c(1, Inf),
    gengamma_Q = , anisotropy_angle = c(-Inf, Inf),
    c(0, Inf)
  )
}

# A step on the scale on which the parameter has no bounds: the log if it has one, and the logit if it has two.
moved <- function(estimate, step, low, high) {
  above <- estimate - low
  share <- above / (high - low)
  within_two <- low + (high - low) * stats::plogis(stats::qlogis(share) + step / (above * (1 - share)))
  as.double(ifelse(is.finite(high), within_two, ifelse(is.finite(low), low + above * exp(step / above), estimate + step)))
}
