# Scripts that run under sdmTMB and under cpueflow alike. To record sdmTMB's answers, in this folder:
#   Rscript -e 'library(sdmTMB); source("cases.R"); record()'

survey <- withr::with_seed(1, local({
  n <- 400
  rows <- data.frame(
    X = runif(n, 0, 100), Y = runif(n, 0, 100), year = rep(2001:2005, length.out = n), depth = rnorm(n),
    effort = log(runif(n, 0.5, 3)), vessel = factor(sample(letters[1:8], n, TRUE)),
    port = factor(sample(LETTERS[1:10], n, TRUE)), gear = ordered(sample(3, n, TRUE), labels = c("wire", "nylon", "mixed"))
  )
  link <- with(rows, {
    0.5 + 0.6 * sin(X / 25) + 0.5 * cos(Y / 25) + 0.4 * sin(2 * year) + rnorm(10, 0, 0.4)[port] + rnorm(8, 0, 0.4)[vessel] +
      depth * (rnorm(8, 0, 0.4)[vessel] + 0.5 * sin(Y / 20)) + 0.4 * as.integer(gear) * cos(2 * depth)
  })
  transform(rows, count = rnbinom(n, mu = exp(link + effort), size = 3), size = rnorm(n, link, 0.4))
}))
hauls <- withr::with_seed(3, within(survey[order(survey$year), ], {
  mean <- exp(0.5 + 0.3 * depth + 0.8 * sin(X / 25) + 0.7 * cos(Y / 25 + year) + 0.5 * sin(X / 30 + 2 * year))
  caught <- rbinom(400, 1, plogis(1.5 * log(mean)))
  weight <- caught * rgamma(400, 3, 3 / mean)
  extreme <- exp(0.3 * depth) * sample(c(1, 9), 400, TRUE, c(0.85, 0.15))
  lumpy <- rgamma(400, 5, 5 / extreme)
  schools <- rnbinom(400, mu = 4 * extreme, size = 8)
  hooks <- sample(30:60, 400, TRUE)
  fish <- rbinom(400, hooks, plogis(log(mean) - 3))
  row <- seq_len(400)
}))
cells <- expand.grid(X = c(15, 50, 85), Y = c(20, 70), depth = 0.5, year = 2001:2005)
long <- withr::with_seed(2, transform(data.frame(depth = rexp(2500)), size = rnorm(2500, sin(3 * depth))))

# A square lattice, so that the triangles do not depend on fmesher's version.
lattice <- function(rows = survey) {
  corner <- setdiff(1:30, 6 * 1:5)
  triangles <- rbind(cbind(corner, corner + 1L, corner + 6L), cbind(corner + 1L, corner + 7L, corner + 6L))
  vertices <- unname(as.matrix(expand.grid(seq(-5, 105, 22), seq(-5, 105, 22))))
  # cpueflow reads only these parts of fmesher's object.
  bare <- structure(list(manifold = "R2", loc = vertices, graph = list(tv = unname(triangles))), class = "fm_mesh_2d")
  make_mesh(rows, c("X", "Y"), mesh = if (isNamespaceLoaded("sdmTMB")) fmesher::fm_rcdt_2d_inla(vertices, tv = bare$graph$tv) else bare)
}

few <- function(values) utils::head(if (is.data.frame(values)) values[grep("^(est|omega|zeta|eps)", names(values))] else values)

CASES <- list(
  offset = function() {
    m <- sdmTMB(count ~ depth, survey, lattice(), family = nbinom2(), offset = "effort", spatial_varying = ~ 0 + depth)
    list(
      few(predict(m)$est), few(predict(m, type = "response")), few(predict(m, re_form = NA)), few(predict(m, re_form_iid = NA)),
      few(fitted(m)), tidy(m, "ran_pars"), sanity(m, silent = TRUE)[1:9], sanity(m, -1, silent = TRUE)[1:9],
      vcov(m), confint(m, level = 0.9), df.residual(m), extractAIC(m)
    )
  },
  truncated = function() {
    m <- sdmTMB(count ~ depth, survey, spatial = "off", family = delta_truncated_nbinom2(), offset = "effort")
    list(few(predict(m)), few(fitted(m)), few(residuals(m, "response", model = 2)), tidy(m, "ran_pars", model = 2))
  },
  groups = function() {
    m <- sdmTMB(size ~ depth + (1 + depth | vessel) + (1 | port), survey, spatial = "off")
    nested <- sdmTMB(size ~ (1 | vessel / port), survey, spatial = "off")
    list(tidy(m, "ran_vals", conf.level = 0.8), tidy(m, "ran_pars")[1:4, -4], utils::head(tidy(nested, "ran_vals")))
  },
  walk = function() {
    m <- sdmTMB(size ~ 0 + (1 | port), survey, time = "year", spatial = "off", spatiotemporal = "off", time_varying = ~1)
    list(tidy(m, "ran_vals"))
  },
  contrasts = function() {
    smooth <- sdmTMB(size ~ gear + s(depth, by = gear), survey, spatial = "off")
    linear <- withr::with_options(list(contrasts = c("contr.sum", "contr.helmert")), {
      tidy(sdmTMB(size ~ factor(year) + gear * depth, survey, spatial = "off"))
    })
    list(tidy(smooth)[1:3, ], tidy(smooth, "ran_pars")[-3], few(fitted(smooth)), AIC(smooth) %% 10, linear)
  },
  many_values = function() {
    m <- sdmTMB(size ~ s(depth), long, spatial = "off")
    list(fitted(m)[order(-long$depth)[1:6]], AIC(m) %% 10)
  },
  cell_by_cell = function() {
    m <- sdmTMB(weight ~ depth, hauls, lattice(hauls), "year", delta_gamma(), spatiotemporal = list("off", "iid"))
    with_errors <- function(...) utils::head(predict(m, cells, se_fit = TRUE, ...)[c("est", "est_se")])
    summed <- predict(m, cells, return_tmb_object = TRUE)
    list(
      with_errors(), with_errors(model = 2), with_errors(re_form = NA), get_cog(summed), get_cog(summed, format = "wide"),
      get_eao(summed, area = 4), get_weighted_average(summed, cells$X^2 / 100), cAIC(m) - 1200, as.list(cAIC(m, "EDF")),
      deviance(m), sigma(m), few(residuals(m, "deviance", model = 2)), as.list(nlme::fixef(m, model = 2))
    )
  },
  priors = function() {
    fields <- pc_matern(range_gt = 40, sigma_lt = 0.3, range_prob = 0.1)
    priors <- sdmTMBpriors(fields, pc_matern(20, 0.5), halfnormal(0, 2), normal(0.5, 0.2), b = normal(c(NA, 1), c(NA, 0.01)))
    m <- sdmTMB(count ~ depth, survey, lattice(), "year", nbinom2(), spatiotemporal = "ar1", share_range = FALSE, priors = priors)
    walk <- sdmTMB(size ~ 0, survey, time = "year", spatial = "off", spatiotemporal = "off", time_varying = ~1,
                   priors = sdmTMBpriors(sigma_V = gamma_cv(0.2, 0.3)))
    list(tidy(m), tidy(m, "ran_pars")[1:2], logLik(m) %% 10, logLik(walk) %% 10)
  },
  maps = function() {
    held <- list(ln_kappa = factor(c(NA, NA)), thetaf = factor(NA), ln_tau_Z = factor(c(1, 1, 2)))
    control <- sdmTMBcontrol(map = held, start = list(ln_kappa = matrix(-3, 2), thetaf = -1))
    m <- sdmTMB(weight ~ depth, hauls, lattice(hauls), family = tweedie(), spatial = "off", spatial_varying = ~ 0 + gear, control = control)
    list(tidy(m), tidy(m, "ran_pars")$estimate, AIC(m) %% 10, deviance(m))
  },
  reml = function() {
    counts <- sdmTMB(count ~ depth + (1 | port), survey, lattice(), family = nbinom2(), reml = TRUE)
    delta <- sdmTMB(weight ~ depth, hauls, lattice(hauls), family = delta_lognormal(), reml = TRUE)
    list(
      tidy(counts), AIC(counts) %% 10, deviance(counts), nlme::ranef(counts)[[1]]$port, cAIC(counts) - 1700,
      tidy(delta), tidy(delta, "ran_pars")$estimate, AIC(delta) %% 10
    )
  },
  forecast = function() {
    m <- sdmTMB(fish ~ depth, hauls, lattice(hauls), "year", poisson(), "off", "ar1", extra_time = 2006:2007)
    future <- transform(cells[cells$year > 2002, ], year = year + 2L)
    list(get_index(predict(m, future, return_tmb_object = TRUE), bias_correct = TRUE), few(residuals(m, "pearson")))
  },
  families = function() {
    plain <- function(formula, family, rows = hauls, ...) {
      m <- sdmTMB(formula, rows, family = family, spatial = "off", ...)
      list(depth = unname(coef(m, model = 1 + isTRUE(family$delta))), aic = AIC(m) %% 10, est = predict(m, cells[1, ], "response")$est)
    }
    list(
      plain(lumpy ~ depth, gamma_mix()), plain(lumpy ~ depth, lognormal_mix()), plain(schools ~ depth, nbinom2_mix()),
      plain(both ~ depth, delta_gamma_mix(), transform(hauls, both = caught * lumpy)), plain(lumpy ~ depth, gengamma()),
      plain(schools ~ depth, truncated_nbinom2(), hauls[hauls$schools > 0, ]), plain(schools ~ depth, truncated_nbinom1(), hauls[hauls$schools > 0, ]),
      plain(cbind(fish, hooks - fish) ~ depth, binomial())[1:2], plain(share ~ depth, binomial("cloglog"), transform(hauls, share = fish / hooks), weights = hauls$hooks),
      plain(size ~ depth, student(df = 4)),
      plain(both ~ depth, delta_lognormal_mix(p_extreme = 0.1), transform(hauls, both = caught * lumpy))
    )
  },
  cross_validation = function() {
    scored <- function(...) withr::with_seed(1, sdmTMB_cv(..., data = hauls, mesh = lattice(hauls), parallel = FALSE))
    field <- scored(fish ~ 1, family = nbinom2(), k_folds = 2, time = "year", spatiotemporal = "off")
    slope <- scored(fish ~ depth, family = nbinom2(), spatial = "off", fold_ids = field$data$cv_fold)
    ahead <- scored(size ~ depth, time = "year", spatial = "off", spatiotemporal = "off", lfo = TRUE, lfo_validations = 2, lfo_forecast = 2)
    list(
      field$fold_loglik + 500, utils::head(field$data[grep("^cv_", names(field$data))]), sdmTMB_stacking(list(field, slope)),
      ahead$fold_loglik, range(ahead$data$row), coef(slope$models[[2]])
    )
  },
  category_fields = function() {
    rows <- rbind(transform(hauls, age = "young", y = fish), transform(hauls, age = "old", y = count))
    setup <- make_category_svc(rows[rows$year < 2004, ], "age", "year", share_spatial_sd = FALSE)
    m <- sdmTMB(y ~ 0 + age, setup$data_expanded, lattice(setup$data_expanded), "year", nbinom2(), "off", "off",
                spatial_varying = setup$svc_formula, control = sdmTMBcontrol(map = setup$svc_map))
    grid <- make_category_svc(replicate_df(cells[cells$year < 2004, ], "age", c("old", "young")), "age", "year")$data_expanded
    index <- get_index(predict(m, grid[grid$age == "old", ], return_tmb_object = TRUE), bias_correct = TRUE)
    list(names(setup$data_expanded), as.integer(setup$svc_map$ln_tau_Z), setup$info, tidy(m), AIC(m) %% 10, index)
  },
  marginal_means = function() {
    m <- sdmTMB(count ~ vessel + depth, survey, lattice(), family = nbinom2())
    shown <- as.data.frame(ggeffects::ggpredict(m, "depth [0, 1]", verbose = FALSE))
    list(as.data.frame(emmeans::emmeans(m, "vessel", type = "response"))[-1], shown[c("predicted", "conf.low", "conf.high")])
  }
)

# As vectors and named lists of them, which is what JSON keeps.
answers <- function(name) {
  lapply(suppressMessages(CASES[[name]]()), function(each) if (is.list(each)) lapply(each, as.vector) else as.vector(each))
}

record <- function() {
  found <- lapply(stats::setNames(nm = names(CASES)), answers)
  jsonlite::write_json(c(peer = paste("sdmTMB", packageVersion("sdmTMB")), found), "sdmTMB.json", digits = I(6), na = "null")
}
