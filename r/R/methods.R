#' Print, summarise and compare fits
#'
#' `print()` and `summary()` show the model, its parameters and its warnings. [AIC()] and [BIC()] work through
#' `logLik()`, and count parameters as sdmTMB does.
#'
#' @param x,object,formula,fit A fit from [fit()].
#' @param model The part of a two-part model: 1 or 2.
#' @param parm The names or numbers of the coefficients. The default is all of them.
#' @param level The confidence level.
#' @param k The penalty for each parameter.
#' @param scale,... Unused.
#' @return `summary()` gives a list whose `parts` hold each part's `fixed` and `ran_pars` tables. `coef()` gives the
#'   fixed effects, `vcov()` their covariance and `confint()` their limits. `fitted()` gives the expected catch in each
#'   fitted row, with its offset. `fixef()` is `coef()`, and `ranef()` gives for each part a data frame for each group.
#'   `deviance()` is the sum of the squared deviance residuals, in which each row counts once. `sigma()` is `phi`, but for
#'   the gamma family, where it is the coefficient of variation.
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
    lapply(c(fixed = "fixed", ran_pars = "ran_pars"), function(effects) {
      parameter_table(object, model, effects == "fixed", stats::qnorm(0.975))
    })
  })
  kept <- object[c("formula", "family", "time", "reml", "loglik", "converged", "reason", "warnings")]
  sizes <- list(n = nobs(object), aic = stats::AIC(object), vertices = nrow(object$mesh$mesh$loc))
  structure(c(kept, sizes, list(fields = object$fields, families = object$families, parts = parts)), class = "summary.cpueflow")
}

#' @export
print.summary.cpueflow <- function(x, ...) {
  line <- function(...) cat(..., "\n", sep = "")
  line("Model fitted by cpueflow to ", x$n, " rows, by ", if (x$reml) "REML" else "maximum likelihood")
  for (formula in c(list(), x$formula)) line("Formula: ", deparse1(formula))
  if (!length(x$families)) line("Family: ", family_words(FAMILIES[[x[["family"]]]]))
  for (level in names(x$families)) line("Family of ", level, ": ", family_words(FAMILIES[[x$families[[level]]]]))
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
  structure(object$loglik, df = object$n_parameters, nobs = nobs(object), nall = nobs(object), class = "logLik")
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
  stats::predict(object, type = "response", offset = object$offset)$est
}

#' @rdname cpueflow-methods
#' @importFrom stats vcov
#' @export
vcov.cpueflow <- function(object, ..., model = 1) {
  refuse_others("vcov", list(complete = FALSE), ...)
  own <- object$parameters[object$parameters$part == part_number(object, model) & object$parameters$fixed, ]
  covariance <- ask("cpueflow.r.describing", "covariance", python_model(object), part_number(object, model))
  covariance[outer(is.na(own$se), is.na(own$se), `|`)] <- NA
  shown <- !is_straight_part(own$term)
  structure(covariance[shown, shown, drop = FALSE], dimnames = rep(list(own$term[shown]), 2))
}

#' @rdname cpueflow-methods
#' @importFrom stats confint
#' @export
confint.cpueflow <- function(object, parm, level = 0.95, ..., model = 1) {
  refuse_others("confint", list(), ...)
  table <- tidy(object, model = model, conf.level = level)
  limits <- as.matrix(table[c("conf.low", "conf.high", "estimate")])
  dimnames(limits) <- list(table$term, c(paste(50 + c(-50, 50) * level, "%"), "Estimate"))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

#' @rdname cpueflow-methods
#' @importFrom stats df.residual
#' @export
df.residual.cpueflow <- function(object, ...) {
  nobs(object) - object$n_parameters + object$reml * sum(object$parameters$fixed & !is.na(object$parameters$estimate))
}

#' @rdname cpueflow-methods
#' @importFrom stats model.frame
#' @export
model.frame.cpueflow <- function(formula, ...) {
  as.data.frame(formula$data)
}

#' @rdname cpueflow-methods
#' @importFrom stats extractAIC
#' @export
extractAIC.cpueflow <- function(fit, scale, k = 2, ...) {
  c(fit$n_parameters, stats::AIC(fit, k = k))
}

#' @rdname cpueflow-methods
#' @importFrom stats deviance
#' @export
deviance.cpueflow <- function(object, ...) {
  sum(vapply(seq_len(object$parts), function(model) sum(stats::residuals(object, "deviance", model)^2), 0))
}

#' @rdname cpueflow-methods
#' @importFrom stats sigma
#' @export
sigma.cpueflow <- function(object, ...) {
  name <- object$family$family[object$parts]
  if (name %in% c("poisson", "censored_poisson", "binomial") && !length(object$families)) return(1)
  phi <- object$parameters$estimate[object$parameters$term == "phi" & !object$parameters$fixed]
  if (!length(phi)) refuse("This model has no one dispersion for sigma() to give. See tidy(fit, \"ran_pars\").")
  if (name %in% c("Gamma", "gamma_mix")) 1 / sqrt(phi) else phi
}

#' @rdname cpueflow-methods
#' @importFrom stats family
#' @export
family.cpueflow <- function(object, ...) {
  if (object$parts == 1 || is.null(attr(object, "delta_model_predict"))) return(object$family)
  object$family[[c(chosen_part(object), 2)[1]]]
}

#' @rdname cpueflow-methods
#' @importFrom stats formula
#' @export
formula.cpueflow <- function(x, ...) {
  formulas <- unique(c(list(), x$formula))
  if (length(formulas) == 1) formulas[[1]] else if (is.null(chosen_part(x))) formulas else formulas[[chosen_part(x)]]
}

#' @rdname cpueflow-methods
#' @importFrom stats terms
#' @export
terms.cpueflow <- function(x, ..., model = 1) {
  formula <- rep_len(c(list(), x$formula), x$parts)[[part_number(x, model)]]
  stats::terms(plain_formula(stats::as.formula(with_values(formula, x$constants), environment(formula))))
}

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @rdname cpueflow-methods
#' @export
fixef.cpueflow <- function(object, model = 1, ...) suppressMessages(stats::coef(object, model))

#' @rdname cpueflow-methods
#' @export
ranef.cpueflow <- function(object, ...) {
  values <- tidy(object, "ran_vals", silent = TRUE)
  if (is.null(values$group_name)) refuse("ranef() gives random intercepts and slopes, and this model has none.")
  in_order <- function(table, by) split(table, factor(table[[by]], unique(table[[by]])))
  lapply(seq_len(object$parts), function(model) {
    lapply(in_order(values[if (object$parts == 1) TRUE else values$model == model, ], "group_name"), function(own) {
      data.frame(lapply(in_order(own, "term"), `[[`, "estimate"), row.names = unique(own$level_ids), check.names = FALSE)
    })
  })
}

#' @export
`$.cpueflow` <- function(x, name) {
  if (name %in% c("model", "sd_report", "gradients", "pos_def_hessian", "bad_eig", "parlist", "spde", "tmb_obj", "tmb_data")) {
    refuse("A fit by cpueflow has no `", name, "`, which is part of sdmTMB's. Use sanity(), tidy(), logLik() or $mesh.")
  }
  switch(name,
    family = FAMILIES[[x[["family"]]]], # A fit keeps only its name.
    tmb_params = Map(function(key, shape) array(c(ALONE[[key]]$default, 0)[1], shape), names(x[["shapes"]]), x[["shapes"]]),
    x[[name]]
  )
}
