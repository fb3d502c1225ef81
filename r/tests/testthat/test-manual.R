# Runs every R example in the manual, and installs the package in the ways that the manual gives.

checkout <- Sys.getenv("CPUEFLOW_CHECKOUT")
skip_if_not(dir.exists(file.path(checkout, "docs")), "CPUEFLOW_CHECKOUT does not name a checkout of cpueflow")
withr::local_dir(withr::local_tempdir())
withr::local_pdf(NULL)

examples_in <- function(page) {
  text <- paste(readLines(file.path(checkout, page), encoding = "UTF-8"), collapse = "\n")
  gsub("^```r\n|```$", "", regmatches(text, gregexpr("(?s)```r\n.*?```", text, perl = TRUE))[[1]])
}

# The package in this library must carry the Python code that it installs on first use.
expect_whole <- function(library) {
  expect_length(Sys.glob(file.path(library, "cpueflow/python/*/workflow_scripts/cpueflow/r/predicting.py")), 1)
}

# What the pages take for granted.
given <- new.env(parent = globalenv())
given$sets <- withr::with_seed(1, transform(
  made_sets(), year = rep(2018:2023, 80), lon = runif(480, 60, 90), lat = runif(480, -30, -10),
  X = runif(480, 0, 100), Y = runif(480, 0, 100), effort = hooks, ALB = catch, BSH = catch, flag = gear, area = gear, cluster = gear,
  month = sample(12, 480, TRUE), hbf = sample(5:25, 480, TRUE), trip = paste(vessel, year),
  vessel_era = sample(c("early", "late"), 480, TRUE), under_reporting = runif(480)
))
given$grid <- expand.grid(X = c(30, 70), Y = c(30, 70), depth = 150, hooks = 1000, area = 4)
given$catch <- data.frame(Year = 2018:2021, Total = 100)
given$install.packages <- function(pkgs, repos = "CRAN", ...) {
  declared <- toString(utils::packageDescription("cpueflow")[c("Imports", "Suggests")])
  if (!is.null(repos)) return(for (name in pkgs) expect_match(declared, name)) # Nothing is downloaded.
  library <- withr::local_tempdir()
  utils::install.packages(file.path(checkout, pkgs), library, NULL, ..., quiet = TRUE, INSTALL_opts = c("--no-docs", "--no-byte-compile"))
  expect_whole(library)
}
if (!requireNamespace("fmesher", quietly = TRUE)) { # conda-forge has none for this R, so Python builds the examples' meshes.
  given$make_mesh <- function(data, xy_cols, ...) {
    own <- python_module("cpueflow")$Mesh$from_points(as.matrix(data[xy_cols]), 40L)
    bare <- list(manifold = "R2", loc = own$vertices, graph = list(tv = own$triangles + 1L))
    make_mesh(data, xy_cols, mesh = structure(bare, class = "fm_mesh_2d"))
  }
}

fleet <- "{recipe: custom, model: {formula: factor(year), family: nb2}, simulate: {years: [2018, 2021], vessels: 4, trips: 3}}"
writeLines(c("report: {figures: main, formats: []}", "fleets:", paste0("  ", c("indian_ocean", "south_pacific"), ": ", fleet)), "config.yaml")

# r.md comes first, since it runs the workflow whose results other pages read.
pages <- unique(c("docs/r.md", "README.md", file.path("docs", list.files(file.path(checkout, "docs"), "[.]md$", recursive = TRUE))))
for (page in Filter(function(page) length(examples_in(page)), pages)) {
  test_that(paste("the examples run in", page), {
    require_python()
    session <- new.env(parent = given)
    for (call in parse(text = examples_in(page))) {
      if (any(c("JABBA", "spict") %in% all.names(call))) next # The assessment programs are no part of cpueflow.
      withr::with_envvar(c(RETICULATE_PYTHON = Sys.getenv("RETICULATE_PYTHON")), { # One example sets it.
        expect_no_error(utils::capture.output(value <- suppressWarnings(suppressMessages(eval(call, session)))))
      })
      if (inherits(value, "formula")) expect_true(suppressWarnings(fit(value, given$sets, family = nbinom2()))$converged)
    }
  })
}

test_that("it installs from a git repository", {
  skip_if_not_installed("remotes")
  skip_if_not(file.exists(file.path(checkout, ".git")))
  withr::local_temp_libpaths()
  remotes::install_git(
    paste0("file://", checkout), "r", git = "external", dependencies = FALSE, force = TRUE, quiet = TRUE,
    INSTALL_opts = c("--no-docs", "--no-byte-compile")
  )
  expect_whole(.libPaths()[1])
})
