#' Tests of terms, and the conditional AIC
#'
#' `anova()` of several fits gives likelihood-ratio tests between them, in order of size. Of one fit, it tests each term.
#' `cAIC()` counts the random effects by their effective degrees of freedom (Zheng, Cadigan and Thorson 2024).
#'
#' @param object A fit from [fit()].
#' @param ... For `anova()`, other fits to the same rows.
#' @param type For one fit: `"sequential"` adds the terms in turn, and `"type3"` tests each beside all the others.
#' @param model The part of a two-part model: 1 or 2.
#' @param what `"cAIC"`, or `"EDF"` for the effective degrees of freedom of each kind of random effect.
#' @return `anova()` gives a data frame, and `cAIC()` one number or a named vector.
#' @importFrom stats anova
#' @export
anova.cpueflow <- function(object, ..., type = c("sequential", "type3"), model = 1) {
  if (!...length()) {
    return(model_table(object, "anova", kind = chosen(type, c("sequential", "type3"), "type"), part = part_number(object, model)))
  }
  fits <- stats::setNames(list(object, ...), make.unique(vapply(as.list(substitute(list(object, ...)))[-1], deparse1, "")))
  if (!all(vapply(fits, inherits, NA, "cpueflow"))) refuse("anova() compares fits by cpueflow, and takes only `type` and `model` beside them.")
  differ <- function(of) length(unique(lapply(fits, of))) > 1
  if (differ(function(fit) list(fit$response, fit$weights))) refuse("anova() needs fits to the same rows.")
  if (differ(function(fit) if (fit$reml) fit$parameters$term[fit$parameters$fixed == 1])) {
    refuse("Likelihoods by REML can be compared only with others of the same fixed effects. Fit with reml = FALSE.")
  }
  if (!all(vapply(fits, `[[`, NA, "converged"))) refuse("anova() needs fits that converged.")
  fits <- fits[order(vapply(fits, `[[`, 0, "n_parameters"))]
  of <- function(measure) vapply(fits, function(fit) as.double(measure(fit)), 0)
  table <- data.frame(Df = of(function(fit) fit$n_parameters), AIC = of(stats::AIC), BIC = of(stats::BIC), logLik = of(stats::logLik))
  table$Chisq <- c(NA, pmax(2 * diff(table$logLik), 0))
  table$`Chi Df` <- df <- c(NA, diff(table$Df))
  table$`Pr(>Chisq)` <- ifelse(df > 0, stats::pchisq(table$Chisq, df, lower.tail = FALSE), NA)
  structure(table, class = c("anova", "data.frame"))
}

#' @rdname anova.cpueflow
#' @export
cAIC <- function(object, what = c("cAIC", "EDF"), ...) {
  refuse_others("cAIC", list(), ...)
  if (!inherits(object, "cpueflow")) refuse("cAIC() needs a fit by cpueflow.")
  if (chosen(tolower(what), c("caic", "edf"), "what") == "caic") return(python_model(object)$conditional_aic)
  terms <- model_table(object, "effective_parameters")
  kinds <- c(
    spatial_varying = "zeta_s", spatiotemporal = "epsilon_st", spatial = "omega_s", time_varying = "b_rw_t",
    "s\\(|t2\\(|te\\(|ti\\(" = NA, "." = "re_b_pars"
  )
  names <- kinds[vapply(terms$term, function(term) Position(function(start) grepl(paste0("^(", start, ")"), term), names(kinds)), 1L)]
  smooths <- if (object$parts == 2) paste0(terms$part, "LP-", terms$term) else terms$term
  c(tapply(terms$edf, ifelse(is.na(names), smooths, names), sum))
}
