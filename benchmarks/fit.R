# Fits one case with sdmTMB, or glmmTMB where it has no mesh, and prints its answer: Rscript fit.R CASE.json
case <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
rows <- read.csv(case$data, stringsAsFactors = TRUE)
if (!is.null(case$rows)) rows <- droplevels(rows[eval(str2lang(case$rows), rows), ])
formula <- as.formula(case$formula)
one_sided <- function(text) if (!is.null(text)) as.formula(paste("~", text))
offset_of <- function(table) if (is.null(case$offset)) numeric(nrow(table)) else eval(str2lang(case$offset), table)

with_glmmtmb <- function() {
  model <- glmmTMB::glmmTMB(formula, rows, family = case$family)
  list(loglik = as.numeric(logLik(model)))
}

with_sdmtmb <- function() {
  suppressMessages(library(sdmTMB))
  family <- switch(case$family,
    poisson = poisson(), nb1 = nbinom1(), nb2 = nbinom2(), tweedie = tweedie(), delta_gamma = delta_gamma(),
    delta_lognormal = delta_lognormal(), hurdle_nb2 = delta_truncated_nbinom2(),
    hurdle_nb1 = delta_truncated_nbinom1(), delta_gengamma = delta_gengamma(),
    delta_lognormal_poisson_link = delta_lognormal(type = "poisson-link")
  )
  mesh_part <- function(name) as.matrix(read.csv(paste0(case$mesh, "_", name, ".csv")))
  triangulation <- fmesher::fm_rcdt_2d_inla(loc = mesh_part("vertices"), tv = mesh_part("triangles") + 1)
  observed <- sort(unique(rows[[case$time]]))
  is_linked <- any(c(case$spatiotemporal, case$time_varying_type) %in% c("ar1", "rw"))
  years <- if (is_linked) min(observed):max(observed) else observed
  model <- sdmTMB(formula, rows,
    mesh = make_mesh(rows, case$xy, mesh = triangulation), family = family, offset = offset_of(rows), time = case$time,
    spatial = if (case$spatial) "on" else "off", anisotropy = case$anisotropy, share_range = !isFALSE(case$share_range),
    spatiotemporal = if (length(case$spatiotemporal) > 1) as.list(case$spatiotemporal) else case$spatiotemporal,
    spatial_varying = one_sided(case$spatial_varying), time_varying = one_sided(case$time_varying),
    time_varying_type = c(case$time_varying_type, "rw")[1],
    control = sdmTMBcontrol(profile = TRUE, multiphase = FALSE), # Its quickest settings.
    extra_time = if (length(years) > length(observed)) setdiff(years, observed)
  )
  grid <- read.csv(case$grid)
  for (name in names(case$at)) grid[[name]] <- case$at[[name]]
  for (name in setdiff(all.vars(formula[[3]]), c(names(grid), case$time))) grid[[name]] <- rows[[name]][1]
  for (name in intersect(names(grid), names(Filter(is.factor, rows)))) {
    grid[[name]] <- factor(grid[[name]], levels(rows[[name]]))
  }
  grid <- replicate_df(grid, case$time, years)
  if (!is.null(case$varies)) grid[[case$varies]] <- rows[[case$varies]][match(grid[[case$time]], rows[[case$time]])]
  regions <- if (is.null(case$by)) list(grid) else split(grid, grid[[case$by]])
  predicted <- lapply(regions, function(cells) {
    predict(model, cells, offset = offset_of(cells), re_form_iid = NA, return_tmb_object = TRUE)
  })
  index <- function(cells, own) {
    get_index(own, area = if (is.null(case$area)) 1 else cells[[case$area]], bias_correct = case$bias_correct)$est
  }
  answer <- list(loglik = as.numeric(logLik(model)))
  answer[[if (case$bias_correct) "corrected" else "index"]] <- unlist(Map(index, regions, predicted), use.names = FALSE)
  answer
}

answer <- if (is.null(case$mesh)) with_glmmtmb() else with_sdmtmb()
cat("\n", jsonlite::toJSON(answer, auto_unbox = TRUE, digits = NA), "\n", sep = "")
