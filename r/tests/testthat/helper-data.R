# Before Python starts, since a system's Python would load an older OpenSSL than conda's sf needs.
requireNamespace("sf", quietly = TRUE)

# Negative binomial catches in four years, from twelve vessels that differ.
made_sets <- function(n = 480) {
  withr::local_seed(1)
  sets <- data.frame(
    year = rep(2020:2023, length.out = n), hooks = runif(n, 1000, 3000), depth = runif(n, 50, 300),
    gear = factor(sample(c("wire", "nylon"), n, TRUE), c("wire", "nylon")), vessel = factor(sample(letters[1:12], n, TRUE)),
    date = as.Date("2020-01-01") + sample(0:60, n, TRUE)
  )
  skill <- rnorm(12, sd = 0.4)[sets$vessel]
  sets$catch <- rnbinom(n, mu = sets$hooks / 500 * exp(skill - 0.2 * (sets$year - 2020)), size = 2)
  sets
}

shared <- function(path) {
  path <- file.path(Sys.getenv("CPUEFLOW_SHARED", "absent"), path)
  skip_if_not(file.exists(path), "CPUEFLOW_SHARED does not name the folder of public data")
  path
}

expect_within <- function(ours, theirs, absolute = 0, relative = 0) {
  expect_length(ours, length(theirs))
  expect_lte(max(abs(ours - theirs) - relative * abs(theirs)), absolute)
}
