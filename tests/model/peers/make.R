# Records what R gives for the rows of simulate.py, so that the tests need no R. In this folder:
#   python simulate.py FOLDER && Rscript make.R FOLDER
suppressMessages({
  library(splines)
  library(mgcv)
  library(glmmTMB)
})
folder <- commandArgs(trailingOnly = TRUE)[1]
sets <- read.csv(file.path(folder, "sets.csv"), stringsAsFactors = TRUE)
new_sets <- read.csv(file.path(folder, "new_sets.csv"), stringsAsFactors = TRUE)
months <- list(month = c(0.5, 12.5))

record <- function(name, cases) {
  as_json <- function(x) jsonlite::toJSON(x, digits = I(12), auto_unbox = TRUE, null = "null")
  versions <- sapply(c("base", "mgcv", "glmmTMB", "car"), function(p) paste(p, packageVersion(p)))
  total <- format(sum(sets[sapply(sets, is.numeric)]), digits = 15)
  lines <- paste(sapply(cases, as_json), collapse = ",\n")
  text <- sprintf('{"peers": %s, "total": %s, "cases": [\n%s\n]}', as_json(versions), total, lines)
  writeLines(text, paste0(name, ".json"))
}

# Unpenalised bases: the names and values of model.matrix's columns at the new rows.
curve <- function(term) {
  fit <- lm(reformulate(term, "curved"), sets)
  columns <- model.matrix(delete.response(terms(fit)), new_sets, xlev = fit$xlevels)
  list(formula = term, columns = colnames(columns), values = unname(columns[, ]))
}
record("curves", suppressWarnings(lapply(c(
  "poly(depth, 3)", "poly(depth, degree = 2, raw = TRUE)", "stats::poly(log(depth))", "poly(z, 2L, raw = F):gear",
  "scale(depth)", "scale(depth, center = FALSE)", "scale(depth, scale = F)", "scale(depth, center = 100, scale = 50) * as.factor(year)",
  "ns(depth, 4)", "splines::ns(depth, df = 3)", "ns(depth, knots = c(200, 100), Boundary.knots = c(50, 400))",
  "ns(depth, 4, Boundary.knots = c(100, 300))", "0 + ns(z, knots = -1:1, intercept = TRUE)",
  "ns(low_ties, 4)", "ns(low_ties, 7)", "ns(-low_ties, 4)", "ns(inner_ties, 6)",
  "bs(depth)", "bs(depth, df = 6)", "bs(depth, 5, degree = 2)", "bs(depth, degree = 1, knots = c(100, 200))",
  "bs(low_ties, 6)", "I(year %in% c(2001, 2003)) + I(!gear %in% 'A') + I(month %in% 1:6 * z)"
), curve)))

# Smooths as sdmTMB builds them. A penalised block Z is recorded as Z Z', which no rotation of its columns changes.
random_form <- function(term, knots, at) {
  smooths <- smoothCon(eval(str2lang(term)), sets, knots, absorb.cons = TRUE, modCon = 3)
  parts <- lapply(smooths, function(smooth) {
    form <- smooth2random(smooth, names(sets), type = 2)
    columns <- PredictMat(smooth, at)
    if (!is.null(form$trans.U)) columns <- columns %*% form$trans.U
    columns <- sweep(columns, 2, form$trans.D, "*")
    lapply(0:max(form$pen.ind), function(block) columns[, form$pen.ind == block, drop = FALSE])
  })
  list(
    labels = unlist(lapply(smooths, function(smooth) paste0(smooth$label, names(smooth$S)))),
    fixed = do.call(cbind, lapply(parts, `[[`, 1)),
    random = do.call(c, lapply(parts, `[`, -1))
  )
}
smooth <- function(term, knots = NULL) {
  form <- random_form(term, knots, new_sets)
  list(
    formula = term, smooth_knots = knots, labels = I(form$labels), sizes = I(sapply(form$random, ncol)),
    unpenalised = ncol(form$fixed), fixed = tcrossprod(form$fixed), random = lapply(form$random, tcrossprod)
  )
}
record("smooths", list(
  smooth("s(depth)"), smooth("s(log(depth), k = 3)"), smooth("s(depth, k = 25)"), smooth("s(depth, m = 1)"),
  smooth("s(depth, m = 3)"), smooth("s(month, k = 12)"), smooth("s(hbf)"),
  smooth("s(depth, k = 5)", list(depth = c(50, 100, 130, 200, 260, 300, 420))),
  smooth("s(depth, bs = 'cr')"), smooth("s(hbf, bs = 'cr', k = 4)", list(hbf = c(8, 12, 20, 25))),
  smooth("s(month, bs = 'cc', k = 12)"), smooth("s(month, bs = 'cc', k = 6)", months),
  smooth("s(month, bs = 'cc', k = 4)", list(month = c(0, 3, 7, 12))),
  smooth("s(hbf, bs = 'bs', m = c(3, 2))"), smooth("s(hbf, bs = 'bs', m = 2, k = 7)", list(hbf = c(0, 32))),
  smooth("s(depth, bs = 'bs', m = c(3, 0))"), smooth("s(depth, bs = 'bs', m = c(3, 3))"),
  smooth("s(x, y)"), smooth("s(x, y, k = 15, m = 3)"), smooth("s(x, y, k = 10, by = z)"),
  smooth("s(depth, by = gear)"), smooth("s(depth, by = z)"), smooth("s(month, bs = 'cc', by = z)", months),
  smooth("s(depth, bs = 'cr', k = 5, by = gear)"),
  smooth("t2(x, y)"), smooth("t2(depth, month, bs = c('cr', 'cc'), k = c(4, 6))", months),
  smooth("t2(x, y, bs = c('tp', 'cr'), k = 6)"), smooth("t2(x, y, k = 4, by = gear)"), smooth("t2(x, y, k = 4, by = z)")
))

# Gaussian fits of smooths. mgcv's ML is the exact marginal likelihood, with the unpenalised coefficients maximised.
smooth_fit <- function(terms, knots = NULL) {
  text <- paste("curved ~ factor(year) + gear +", terms)
  fit <- gam(as.formula(text), data = sets, knots = knots, method = "ML", control = list(newton = list(conv.tol = 1e-8)))
  predicted <- predict(fit, new_sets, se.fit = TRUE)
  # mgcv's errors take the variances as known. TMB's add their uncertainty, by the delta method.
  moved <- function(step) predict(gam(as.formula(text), data = sets, knots = knots, sp = fit$sp * exp(step)), new_sets)
  steps <- diag(1e-4, length(fit$sp))
  slopes <- apply(steps, 1, function(step) moved(step) - moved(-step)) / 2e-4
  added <- rowSums((slopes %*% solve(fit$outer.info$hess)[seq_along(fit$sp), seq_along(fit$sp)]) * slopes)
  # gam scales its errors by a residual variance that is corrected for the degrees of freedom, and not by ML's.
  se <- as.vector(predicted$se.fit) * sqrt(fit$reml.scale / fit$sig2)
  # The standard deviations of te() and ti() are those of gam.vcomp(), which undoes the scaling of their penalties.
  sp <- fit$sp / unlist(lapply(fit$smooth, function(each) if (inherits(each, "tensor.smooth")) each$S.scale else 0 * each$S.scale + 1))
  list(
    formula = text, family = "gaussian", smooth_knots = knots, loglik = -unname(fit$gcv.ubre),
    n_parameters = fit$nsdf + sum(sapply(fit$smooth, `[[`, "null.space.dim")) + length(fit$sp) + 1,
    sd = sqrt(fit$reml.scale), smooth_sd = I(unname(sqrt(fit$reml.scale / sp))),
    link = as.vector(predicted$fit), se_given_variances = se, se = sqrt(se^2 + unname(added))
  )
}
record("smooth_fits", list(
  smooth_fit("s(depth)"), smooth_fit("s(depth, bs = 'cr', k = 7)"), smooth_fit("s(month, bs = 'cc', k = 8)", months),
  smooth_fit("s(hbf, bs = 'bs', m = c(3, 2))"), smooth_fit("s(x, y)"), smooth_fit("s(depth, by = gear)"),
  smooth_fit("s(depth, by = z)"), smooth_fit("s(depth) + s(month, bs = 'cc') + s(x, y) + s(hbf, bs = 'cr')", months),
  smooth_fit("t2(x, y)")
))

record("tensor_fits", list(
  smooth_fit("te(x, y)"), smooth_fit("te(depth, month, bs = c('tp', 'cc'), k = c(6, 5))", months),
  smooth_fit("te(x, y, bs = 'bs', k = 6)"), smooth_fit("te(x, y, depth, k = c(4, 4, 5))"),
  smooth_fit("te(x, y, depth, d = c(2, 1), k = c(12, 5))"), smooth_fit("te(x, y, k = 4, by = gear)"),
  smooth_fit("te(depth, by = z)"), smooth_fit("ti(x) + ti(y) + ti(x, y)"),
  smooth_fit("s(x) + s(y) + ti(x, y, bs = 'tp')"), smooth_fit("s(x, z) + s(y) + ti(x, z, y, d = c(2, 1), k = c(20, 5))"),
  smooth_fit("s(x, y, k = 10, by = factor(year))")
))

# Mixed models. `ours` is cpueflow's name for the family. A hurdle's zero part has the opposite sign to ours.
mixed_fit <- function(text, family, ours, dispersion = NULL, zero = NULL) {
  fit <- glmmTMB(
    as.formula(text), sets, family,
    dispformula = as.formula(dispersion %||% "~ 1"), ziformula = as.formula(zero %||% "~ 0"),
    control = glmmTMBControl(optCtrl = list(iter.max = 2000, eval.max = 2000))
  )
  stopifnot(fit$fit$convergence == 0, fit$sdr$pdHess)
  tables <- lapply(Filter(NROW, summary(fit)$coefficients), function(table) {
    list(term = I(rownames(table)), estimate = I(unname(table[, 1])), se = I(unname(table[, 2])))
  })
  blocks <- unname(c(VarCorr(fit)$cond, VarCorr(fit)$zi))
  predicted <- predict(fit, new_sets, se.fit = TRUE)
  list(
    formula = text, family = ours, dispersion_formula = dispersion, zero_formula = zero,
    loglik = as.numeric(logLik(fit)), n_parameters = attr(logLik(fit), "df"), coefficients = tables,
    sd = I(unname(unlist(lapply(blocks, attr, "stddev")))),
    correlation = I(unlist(lapply(blocks, function(block) attr(block, "correlation")[lower.tri(block)]))),
    shape = I(unname(family_params(fit))), link = unname(predicted$fit), se = unname(predicted$se.fit),
    mean = predict(fit, new_sets, type = "response")
  )
}
usual <- function(response) paste(response, "~ factor(year) + gear + z + (1 | vessel)")
record("mixed_fits", list(
  mixed_fit("sloped ~ factor(year) + gear + z + (1 + z | vessel)", gaussian, "gaussian"),
  mixed_fit("sloped ~ factor(year) + gear + z + (1 + z || vessel)", gaussian, "gaussian"),
  mixed_fit("sloped ~ factor(year) + gear + z + (0 + gear | vessel) + (0 + z | vessel)", gaussian, "gaussian"),
  mixed_fit("sloped_count ~ factor(year) + gear + z + offset(log(hooks)) + (z | vessel)", poisson, "poisson"),
  mixed_fit(usual("uneven"), gaussian, "gaussian", "~ gear + z"),
  mixed_fit(usual("nb1"), nbinom1, "nb1", "~ gear + z"),
  mixed_fit(usual("nb2"), nbinom2, "nb2", "~ gear + z"),
  mixed_fit(usual("weight"), Gamma("log"), "gamma", "~ gear + z"),
  mixed_fit(usual("tweedie"), tweedie, "tweedie", "~ gear + z"),
  mixed_fit(usual("inflated"), truncated_nbinom2, "hurdle_nb2", "~ gear + z", "~ z + (1 | vessel)"),
  mixed_fit(usual("inflated"), nbinom2, "zinb2", zero = "~ z + (1 | vessel)"),
  mixed_fit(usual("heavy"), t_family, "student")
))

# Likelihood-ratio tests of each term. Type III needs sum-to-zero contrasts; drop1 keeps the margins of interactions.
tests <- function(text, family) {
  fit <- glm(as.formula(text), family, sets, contrasts = list(`factor(year)` = "contr.sum", gear = "contr.sum"))
  third <- car::Anova(fit, type = 3, test.statistic = "LR")
  dropped <- drop1(fit, test = "LRT")[-1, ]
  as_table <- function(table, statistic) {
    list(term = rownames(table), df = table$Df, chi_square = table[[statistic]], p_value = table[[ncol(table)]])
  }
  list(
    formula = text, family = family, loglik = as.numeric(logLik(fit)),
    type3 = as_table(third, "LR Chisq"), drop1 = as_table(dropped, "LRT")
  )
}
record("term_tests", list(
  tests("present ~ factor(year) * gear + z", "binomial"),
  tests("sloped_count ~ factor(year) * gear + z + offset(log(hooks))", "poisson")
))
