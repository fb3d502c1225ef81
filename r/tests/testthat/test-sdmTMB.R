# Scripts as one writes them for sdmTMB, against its recorded results, at the tolerances of reference/check.py.

recorded <- function(name) {
  case <- jsonlite::read_json(shared(paste0("reference/", name, ".json")), simplifyVector = TRUE)
  table <- function(part) as.matrix(read.csv(shared(paste0(case$mesh, "_", part, ".csv"))))
  # The parts of fmesher's object that are read, so that this needs no fmesher.
  mesh <- list(manifold = "R2", loc = table("vertices"), graph = list(tv = table("triangles") + 1L))
  sets <- read.csv(shared(case$data))
  mesh <- make_mesh(sets, case$xy, mesh = structure(mesh, class = "fm_mesh_2d"))
  list(sets = sets, grid = read.csv(shared(case$grid)), mesh = mesh, peer = case$expected)
}

expect_as_recorded <- function(m, case) {
  peer <- case$peer
  expect_within(as.numeric(logLik(m)), peer$loglik, 0.01)
  expect_within(AIC(m), peer$aic, 0.02)
  years <- replicate_df(case$grid, "year", peer$index$year)
  cells <- predict(m, years, offset = numeric(nrow(years)), return_tmb_object = TRUE)
  index <- get_index(cells, bias_correct = FALSE)
  expect_equal(index$year, peer$index$year)
  expect_within(index$est, peer$index$estimate, relative = 0.002)
  expect_within(index$se, peer$index$se_log, relative = 0.02)
  expect_within(get_index(cells, area = 4)$est, 4 * peer$index$bias_corrected, relative = 0.005)
  by_cell <- predict(m, years, type = "response", offset = numeric(nrow(years)))
  expect_within(as.vector(tapply(by_cell$est, by_cell$year, sum)), peer$index$estimate, relative = 0.002)
}

test_that("a delta-gamma script gives sdmTMB's index and parameters, with its default fields", {
  case <- recorded("spatial/pcod_delta_gamma")
  m <- sdmTMB(
    density ~ 0 + factor(year) + depth_scaled + depth_scaled2,
    data = case$sets, mesh = case$mesh, time = "year", family = delta_gamma()
  )
  expect_as_recorded(m, case)
  for (part in 1:2) {
    ours <- rbind(tidy(m, model = part), tidy(m, "ran_pars", model = part)[-1])
    theirs <- case$peer$parameters[case$peer$parameters$part == part, ]
    expect_setequal(ours$term, theirs$term)
    ours <- ours[match(theirs$term, ours$term), ]
    expect_within(ours$estimate / theirs$se, theirs$estimate / theirs$se, 0.02)
    expect_within(ours$std.error, theirs$se, relative = 0.02)
  }
  cells <- predict(m)
  expect_equal(cells$est2, cells$est_non_rf2 + cells$omega_s2 + cells$epsilon_st2)
})

test_that("AR(1) fields run through extra_time, and an offset is a vector", {
  case <- recorded("spatial/dogfish_ar1_missing_years")
  m <- suppressWarnings(fit(
    catch_weight ~ log(depth), case$sets, case$mesh, "year", tweedie(link = "log"),
    spatiotemporal = "AR1", offset = log(case$sets$area_swept), extra_time = setdiff(2004:2022, case$sets$year)
  ))
  expect_as_recorded(m, case)
})

test_that("a Poisson link takes the offset as sdmTMB's does", {
  case <- recorded("general/dogfish_poisson_link_lognormal")
  m <- suppressWarnings(fit(
    catch_weight ~ 0 + factor(year), case$sets, case$mesh, "year", delta_lognormal(type = "poisson-link"),
    offset = log(case$sets$area_swept)
  ))
  expect_as_recorded(m, case)
})

test_that("make_mesh() builds sdmTMB's mesh, and fmesher's own object is taken too", {
  skip_if_not_installed("fmesher")
  case <- recorded("spatial/yelloweye_nb2_spatial_only")
  mesh <- make_mesh(case$sets, c("X", "Y"), n_knots = 100)
  expect_equal(nrow(mesh$mesh$loc), case$peer$mesh_vertices)
  m <- fit(
    catch_count ~ 0 + factor(year) + log(depth), case$sets, mesh$mesh, "year", nbinom2(),
    spatiotemporal = "off", offset = log(case$sets$hook_count / 450), xy_cols = c("X", "Y")
  )
  expect_as_recorded(m, case)
})
