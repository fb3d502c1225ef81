skip_if_not_installed("jsonlite")
skip_if_not_installed("mgcv")
source(test_path("recorded", "cases.R"), local = TRUE)
recorded <- jsonlite::fromJSON(test_path("recorded", "sdmTMB.json"), simplifyDataFrame = FALSE, simplifyMatrix = FALSE)

expect_alike <- function(ours, theirs) {
  expect_identical(names(ours), names(theirs))
  expect_length(ours, length(theirs))
  if (is.list(theirs)) return(Map(expect_alike, ours, theirs))
  if (!is.numeric(theirs)) return(expect_identical(ours, theirs))
  expect_identical(is.na(ours), is.na(theirs))
  expect_within(ours[!is.na(theirs)], theirs[!is.na(theirs)], 1e-3, 2e-3)
}

for (name in names(CASES)) {
  test_that(paste("sdmTMB's names and numbers come back in the case", name), {
    if (name == "marginal_means") lapply(c("emmeans", "ggeffects"), skip_if_not_installed)
    expect_alike(answers(name), recorded[[name]])
  })
}
