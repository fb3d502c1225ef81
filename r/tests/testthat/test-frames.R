# Data frames as users have them. Each must give the numbers of glm() on the plain table.

sets <- made_sets()
sets$trip <- 99990 + 10 * as.integer(sets$vessel)
sets$light <- sets$hooks > 2000
formula <- catch ~ factor(year) + gear + depth + light + date + factor(trip)
m <- fit(formula, sets, time = "year", family = poisson())
expected <- unname(predict(glm(formula, poisson(), sets)))

expect_same_model <- function(table) {
  expect_within(predict(m, table)$est, expected, 1e-5)
  refitted <- predict(fit(formula, table, time = "year", family = poisson()))
  expect_within(refitted$est, expected, 1e-5)
  expect_identical(class(refitted), class(table))
  expect_identical(names(refitted), c(names(table), "est"))
}

with_column <- function(name, values) `[[<-`(sets, name, value = values)

test_that("tibbles, groups of rows and sf's tables serve", {
  skip_if_not_installed("dplyr")
  expect_same_model(dplyr::as_tibble(sets))
  expect_same_model(dplyr::group_by(sets, vessel, year))
  expect_same_model(dplyr::rowwise(sets))
  skip_if_not_installed("sf")
  points <- sf::st_as_sf(sets, coords = c("depth", "hooks"), remove = FALSE)
  expect_same_model(points)
  expect_s3_class(replicate_df(points, "month", 1:2), "sf")
})

test_that("sorting a data.table in place changes neither a fit nor the table that a prediction came from", {
  skip_if_not_installed("data.table")
  expect_same_model(table <- data.table::as.data.table(sets))
  own <- fit(catch ~ depth, table, family = poisson(), weights = table$hooks, offset = table$depth)
  before <- list(fitted(own), coef(own))
  data.table::setorder(predict(m, table), depth)
  expect_identical(table$depth, sets$depth)
  data.table::setorder(table, depth)
  expect_equal(list(fitted(own), coef(update(own))), before)
})

test_that("columns that the model does not read may hold anything", {
  odd <- sets
  odd$notes <- as.list(seq_len(nrow(sets)))
  odd$pair <- cbind(sets$depth, NA)
  odd$nested <- sets[1:2]
  odd$empty <- NA
  row.names(odd) <- paste("set", rev(seq_len(nrow(sets))))
  expect_same_model(odd)
  expect_same_model(cbind(sets, note = 1, note = NA, sets["depth"]))
  for (catch in list(NA, "unknown", list(1))) expect_within(predict(m, with_column("catch", catch))$est, expected, 1e-5)
  grouped <- fit(catch ~ depth + (1 | vessel), sets, family = poisson())
  expect_equal(predict(grouped, with_column("vessel", NA), re_form_iid = NA)$est, predict(grouped, re_form_iid = NA)$est)
})

test_that("a number, a date or a label may be held in another class", {
  expect_same_model(with_column("depth", scale(sets$depth, FALSE, FALSE)))
  expect_same_model(with_column("depth", I(as.array(sets$depth))))
  expect_same_model(with_column("gear", factor(sets$gear, c("unused", "nylon", "wire"))))
  expect_same_model(with_column("gear", as.character(sets$gear)))
  expect_same_model(with_column("year", factor(sets$year, 2024:2019)))
  expect_same_model(with_column("trip", sprintf("%07d", sets$trip)))
  expect_same_model(with_column("light", as.integer(sets$light)))
  expect_within(predict(m, with_column("date", format(sets$date)))$est, expected, 1e-5)
  expect_within(predict(m, with_column("depth", factor(sets$depth)))$est, expected, 1e-5)
  labelled <- fit(catch ~ year + trip, transform(sets, year = factor(year), trip = sprintf("%07d", trip)), family = poisson())
  expect_equal(predict(labelled, sets)$est, predict(labelled)$est)
  skip_if_not_installed("bit64")
  expect_same_model(with_column("trip", bit64::as.integer64(sets$trip)))
  expect_same_model(with_column("year", bit64::as.integer64(sets$year)))
  long <- with_column("id", bit64::as.integer64("9007199254740992") + as.integer(sets$vessel))
  expect_length(coef(fit(catch ~ factor(id), long, family = poisson())), 12)
  skip_if_not_installed("haven")
  expect_same_model(with_column("year", haven::labelled(sets$year, c(first = 2020L))))
  expect_error(predict(m, with_column("depth", haven::labelled_spss(sets$depth, na_values = sets$depth[7]))), "depth.*7")
})

test_that("units and time zones are converted to those of the fit", {
  timed <- transform(sets, soak = as.difftime(depth, units = "mins"), hauled = as.POSIXct(date, tz = "UTC") + 3600)
  own <- fit(catch ~ soak + (1 | hauled), timed, family = poisson())
  units(timed$soak) <- "hours"
  timed$hauled <- as.POSIXlt(timed$hauled, tz = "Asia/Tokyo")
  expect_equal(predict(own, timed)$est, predict(own)$est)
  skip_if_not_installed("units")
  metres <- with_column("depth", units::set_units(sets$depth, "m"))
  expect_same_model(metres)
  own <- fit(formula, metres, family = poisson())
  expect_within(predict(own, with_column("depth", units::set_units(metres$depth, "km")))$est, expected, 1e-5)
  expect_error(predict(own, with_column("depth", units::set_units(sets$depth, "s"))), "depth", class = "cpueflow_error")
})

test_that("one row is enough, and an index is in the fit's order of steps", {
  expect_within(predict(m, droplevels(sets[7, ]))$est, expected[7], 1e-5)
  index <- function(rows) get_index(predict(m, rows, return_tmb_object = TRUE))
  expect_within(index(sets[7, ])$est, exp(expected[7]), relative = 1e-5)
  expect_equal(index(with_column("year", factor(sets$year, 2023:2020))), index(sets))
})

test_that("a column that has no one meaning is refused by name", {
  refused <- function(table, name) expect_error(predict(m, table), name, class = "cpueflow_error")
  refused(with_column("depth", cbind(sets$depth, 1)), "depth")
  refused(with_column("depth", as.list(sets$depth)), "depth")
  refused(with_column("depth", "deep"), "depth")
  refused(with_column("date", "01/02/2020"), "date")
  refused(with_column("gear", as.integer(sets$gear)), "gear")
  refused(cbind(sets, depth = 1), "depth")
  scaled <- fit(catch ~ depth, with_column("depth", scale(sets$depth)), family = poisson())
  expect_warning(predict(scaled, with_column("depth", scale(sets$hooks))), "depth")
})
