# Fits one case with sdmTMB, or glmmTMB where it has no mesh, and prints its answer: Rscript fit.R CASE.json
case <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
rows <- read.csv(case$data, stringsAsFactors = TRUE)
formula <- as.formula(case$formula)
offset_of <- function(table) if (is.null(case$offset)) numeric(nrow(table)) else eval(str2lang(case$offset), table)

with_glmmtmb <- function() {
  model <- glmmTMB::glmmTMB(formula, rows, family = case$family)
  list(loglik = as.numeric(logLik(model)))
}

with_sdmtmb <- function() {
  suppressMessages(library(sdmTMB))
  family <- switch(case$family,
    poisson = poisson(), nb1 = nbinom1(), nb2 = nbinom2(), tweedie = tweedie(), delta_gamma = delta_gamma(),
    delta_lognormal = delta_lognormal(), hurdle_nb2 = delta_truncated_nbinom2()
  )
  mesh_part <- function(name) as.matrix(read.csv(paste0(case$mesh, "_", name, ".csv")))
  triangulation <- fmesher::fm_rcdt_2d_inla(loc = mesh_part("vertices"), tv = mesh_part("triangles") + 1)
  observed <- sort(unique(rows[[case$time]]))
  years <- if (case$spatiotemporal == "ar1") min(observed):max(observed) else observed
  model <- sdmTMB(formula, rows,
    mesh = make_mesh(rows, case$xy, mesh = triangulation), family = family, offset = offset_of(rows), time = case$time,
    spatial = if (case$spatial) "on" else "off", spatiotemporal = case$spatiotemporal, anisotropy = case$anisotropy,
    extra_time = if (length(years) > length(observed)) setdiff(years, observed)
  )
  grid <- read.csv(case$grid)
  for (name in names(case$at)) grid[[name]] <- case$at[[name]]
  for (name in setdiff(all.vars(formula[[3]]), c(names(grid), case$time))) grid[[name]] <- rows[[name]][1]
  for (name in intersect(names(grid), names(Filter(is.factor, rows)))) {
    grid[[name]] <- factor(grid[[name]], levels(rows[[name]]))
  }
  grid <- replicate_df(grid, case$time, years)
  area <- if (is.null(case$area)) 1 else grid[[case$area]]
  predicted <- predict(model, grid, offset = offset_of(grid), re_form_iid = NA, return_tmb_object = TRUE)
  index <- function(corrected) get_index(predicted, area = area, bias_correct = corrected)$est
  c(
    list(loglik = as.numeric(logLik(model)), index = index(FALSE)),
    if (case$bias_correct) list(corrected = index(TRUE))
  )
}

answer <- if (is.null(case$mesh)) with_glmmtmb() else with_sdmtmb()
cat("\n", jsonlite::toJSON(answer, auto_unbox = TRUE, digits = NA), "\n", sep = "")
