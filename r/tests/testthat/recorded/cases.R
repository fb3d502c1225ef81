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
long <- withr::with_seed(2, transform(data.frame(depth = rexp(2500)), size = rnorm(2500, sin(3 * depth))))

# A square lattice, so that the triangles do not depend on fmesher's version.
lattice <- function() {
  corner <- setdiff(1:30, 6 * 1:5)
  triangles <- rbind(cbind(corner, corner + 1L, corner + 6L), cbind(corner + 1L, corner + 7L, corner + 6L))
  vertices <- unname(as.matrix(expand.grid(seq(-5, 105, 22), seq(-5, 105, 22))))
  make_mesh(survey, c("X", "Y"), mesh = fmesher::fm_rcdt_2d_inla(vertices, tv = unname(triangles)))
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
