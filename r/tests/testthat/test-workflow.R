test_that("run() gives the index that glm does, in a folder with a space in its name", {
  dir.create(folder <- file.path(withr::local_tempdir(), "blue shark"))
  sets <- made_sets()
  write.csv(sets[c("year", "hooks", "catch")], file.path(folder, "sets.csv"), row.names = FALSE)
  writeLines(con = config <- file.path(folder, "config.yaml"), c(
    "fleets:",
    "  north:",
    "    recipe: custom",
    "    data: sets.csv",
    "    columns: {catch: catch, effort: hooks, year: year}",
    "    model: {formula: factor(year), family: poisson}"
  ))
  results <- run(config, 1, folder, options = "results/north/index.csv")
  rates <- exp(coef(glm(catch ~ 0 + factor(year), poisson(), sets, offset = log(hooks))))
  expect_within(read_results(results)$north$index$index, rates / mean(rates), relative = 1e-4)
  expect_error(run(file.path(folder, "absent.yaml"), 1, folder), "did not finish")
})

test_that("read_results() reads any table, and keeps names as text", {
  dir.create(fleet <- file.path(results <- withr::local_tempdir(), "south"))
  writeLines(c("region,year,index,area,selected,flag", "1,2001,0.5,007,true,", "NA,2002,,12,false,no catch"), file.path(fleet, "new.csv"))
  expected <- data.frame(
    region = c("1", "NA"), year = 2001:2002, index = c(0.5, NA), area = c("007", "12"), selected = c(TRUE, FALSE),
    flag = c(NA, "no catch")
  )
  expect_identical(read_results(results), list(south = list(new = expected)))
  expect_error(read_results(file.path(results, "absent")), "holds no results")
})
