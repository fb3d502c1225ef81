#' @importFrom generics tidy
#' @export
generics::tidy

#' A fit's parameters as a data frame
#'
#' The tables have sdmTMB's columns, names and order. So `range` comes twice with `share_range = FALSE`, first for the
#' spatial field, and `sigma_Z` once for each distinct value. [summary()] gives each a name of its own.
#'
#' After sdmTMB's variance parameters come those that it leaves out: `sigma_V`, `gengamma_Q`, a mixture's
#' `p_extreme` and `mix_ratio`, the categories' own, such as `sigma_O(3)`, correlations such as
#' `cor__(Intercept).depth`, `anisotropy_angle` and the coefficients of `dispersion_formula`. Some standard errors are
#' given where sdmTMB has `NA`. The straight part of a smooth has mgcv's name, such as `s(depth)Fx1`.
#'
#' @param x A fit from [fit()].
#' @param effects `"fixed"` for the coefficients, `"ran_pars"` for the variance parameters, or `"ran_vals"` for the
#'   random intercepts, random slopes and time-varying coefficients.
#' @param model The part of a two-part model: 1 or 2. As in sdmTMB, `"ran_vals"` has both parts.
#' @param conf.int Whether to give confidence limits. Those of a variance parameter keep within its bounds.
#'   `"ran_vals"` always has them.
#' @param conf.level Their level.
#' @param exponentiate Whether to exponentiate the coefficients and their limits, and leave out the standard errors.
#' @param silent With `TRUE`, there are no messages.
#' @param ... Any other argument is refused.
#' @return A data frame of `term`, `estimate`, `std.error`, `conf.low` and `conf.high`. Random effects add `group_name`,
#'   their values add `level_ids`, and a two-part model adds `model` to all but the fixed effects.
#' @export
tidy.cpueflow <- function(x, effects = c("fixed", "ran_pars", "ran_vals"), model = 1, conf.int = TRUE,
                          conf.level = 0.95, exponentiate = FALSE, silent = FALSE, ...) {
  refuse_others("tidy", list(), ...)
  effects <- chosen(effects, c("fixed", "ran_pars", "ran_vals"), "effects")
  model <- part_number(x, model)
  z <- critical_value(conf.level, "conf.level")
  if (effects == "ran_vals") return(random_values(x, z, flag(silent, "silent")))
  table <- parameter_table(x, model, effects == "fixed", if (flag(conf.int, "conf.int")) z)
  if (effects == "ran_pars") return(with_part(with_sdmTMB_names(table, x), x, model))
  if (any(straight <- is_straight_part(table$term)) && !flag(silent, "silent")) {
    message(
      "The straight parts of smooths (", listing(table$term[straight]), ") have other names in sdmTMB, which rounds ",
      "them, and may mix them or turn their signs. The curves are the same."
    )
  }
  if (flag(exponentiate, "exponentiate")) {
    table$std.error <- NULL
    table[-1] <- lapply(table[-1], exp)
  }
  table
}

is_straight_part <- function(terms) grepl("^(s|t2|te|ti)\\(.*\\)Fx[0-9]", terms)

# By cpueflow's names, with limits at `z` standard errors.
parameter_table <- function(object, model, fixed, z = NULL) {
  own <- object$parameters[object$parameters$part == model & object$parameters$fixed == fixed, ]
  own <- own[order(is_straight_part(own$term)), ]
  table <- data.frame(term = own$term, estimate = own$estimate, std.error = own$se)
  if (is.null(z)) return(table)
  bounds <- vapply(own$term, if (fixed) function(term) c(-Inf, Inf) else bounds_of, numeric(2), USE.NAMES = FALSE)
  table$conf.low <- moved(own$estimate, -z * own$se, bounds[1, ], bounds[2, ])
  table$conf.high <- moved(own$estimate, z * own$se, bounds[1, ], bounds[2, ])
  table
}

with_part <- function(table, object, model) {
  if (object$parts == 2) cbind(model = rep(model, length.out = nrow(table)), table) else table
}

# A pattern of cpueflow's names, then sdmTMB's term and group. They are in sdmTMB's order, and the first match counts.
RENAMING <- matrix(ncol = 3, byrow = TRUE, c(
  "^range(_E)?$", "range", NA,
  "^(phi)$", "\\1", NA,
  "^(sigma_O)$", "\\1", NA,
  "^(sigma_E)$", "\\1", NA,
  "^(sigma_Z)\\(.*", "\\1", NA,
  "^(rho_time)\\(.*", "\\1", NA,
  "^(tweedie_p|student_df)$", "\\1", NA,
  "^(rho)$", "\\1", NA,
  "^(range_.*)$", "\\1", NA,
  "^sd\\((?!(?:s|t2|te|ti)\\()(?:(.*)\\|)?(.*)\\)$", "sd__\\1", "\\2",
  "^sd\\((.*)\\)$", "sd__\\1", NA,
  "^(sigma_V)\\(.*", "\\1", NA,
  "^cor\\((.*), (.*)\\|(.*)\\)$", "cor__\\1.\\2", "\\3",
  "^(.*)$", "\\1", NA
))

with_sdmTMB_names <- function(table, object) {
  names <- table$term
  if ("range_E_min" %in% names) names <- sub("^range_E", "range_spatiotemporal", sub("^range_m", "range_spatial_m", names))
  for (k in 1:3) names <- sub(paste0("^(sd\\(t2\\(.*)", c("rr", "nr", "rn")[k], "\\)$"), paste0("\\1_", k, ")"), names)
  rule <- vapply(names, function(name) Position(function(each) grepl(each, name, perl = TRUE), RENAMING[, 1]), 1L)
  renamed <- function(column) as.character(unlist(Map(sub, RENAMING[rule, 1], RENAMING[rule, column], names, perl = TRUE)))
  table$term <- sub("^sd__$", "sd__(Intercept)", renamed(2))
  if (!all(is.na(groups <- renamed(3)))) table <- cbind(group_name = groups, table)
  table <- table[order(rule, group_places(groups, object)), ]
  `row.names<-`(table[!(duplicated(table) & table$term == "sigma_Z"), ], NULL) # A map may give several one value.
}

random_values <- function(object, z, silent) {
  table <- r_table(ask("cpueflow.r.describing", "random_values", python_model(object)))
  if (!nrow(table)) return(data.frame())
  if (any(timed <- is.na(table$group_name))) {
    if (length(unique(table$term[timed])) > 1 && !silent) {
      message("sdmTMB 1.1.0 gives only a fraction of each time-varying coefficient but the last. These are whole.")
    }
    table$term[timed] <- paste0(table$term[timed], ":", object$times[table$step[timed]])
  }
  values <- data.frame(
    table[if (all(timed)) "term" else c("group_name", "term", "level_ids")],
    estimate = table$estimate, std.error = table$se,
    conf.low = table$estimate - z * table$se, conf.high = table$estimate + z * table$se
  )
  rows <- order(timed, table$part, group_places(table$group_name, object))
  `row.names<-`(with_part(values, object, table$part)[rows, ], NULL)
}

bounds_of <- function(term) {
  switch(sub("[(:].*", "", term),
    rho = , rho_time = , cor = c(-1, 1),
    tweedie_p = c(1, 2),
    p_extreme = c(0, 1),
    student_df = , mix_ratio = c(1, Inf),
    gengamma_Q = , anisotropy_angle = , loading_O = , loading_E = , dispersion = c(-Inf, Inf),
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
