# Beyond this many distinct values, mgcv builds a thin plate spline on a sample of them. Python would spread its own.
MOST_KNOTS <- 2000

# The caller's knots, and mgcv's sample for each smooth that needs one.
python_knots <- function(knots, formulas, data) {
  calls <- calls_to(lapply(formulas, function(each) with_values(each, constants_in(each, data))), c("s", "t2", "te", "ti"))
  smooths <- unique(unlist(lapply(calls, margins_of), recursive = FALSE))
  covariates <- unlist(lapply(smooths, `[[`, "covariates"))
  for (own in lapply(Filter(function(each) each$is_thin_plate, smooths), `[[`, "covariates")) {
    columns <- intersect(all.vars(str2expression(own)), names(data))
    if (any(own %in% names(knots)) || nrow(unique(list2DF(unclass(data)[columns]))) <= MOST_KNOTS) next
    # Knots go by the covariate's name, so they would reach any other smooth of it too.
    if (setequal(own, columns) && sum(covariates %in% own) == length(own) && requireNamespace("mgcv", quietly = TRUE)) {
      knots[own] <- sampled_points(do.call(cbind, lapply(own, by_row, data, "formula")))
    } else {
      message("The smooth of ", listing(own), " is not built on mgcv's sample of points, so it differs from sdmTMB's.")
    }
  }
  if (length(knots)) lapply(knots, as.list)
}

# A smooth's margins: the text of their covariates, and whether they are thin plate splines.
margins_of <- function(smooth) {
  given <- as.list(smooth)[-1]
  unnamed <- if (is.null(names(given))) given else given[!nzchar(names(given))]
  covariates <- vapply(unname(unnamed), deparse1, "", backtick = TRUE)
  is_tensor <- !grepl("(^|:)s$", deparse1(smooth[[1]]))
  bases <- if (is.null(given[["bs"]])) c("tp", "cr")[1 + is_tensor] else unlist(Filter(is.character, as.list(given[["bs"]])))
  counts <- if (is_tensor) unlist(Filter(is.numeric, as.list(given[["d"]]))) else length(covariates)
  if (sum(counts) != length(covariates)) counts <- rep(1, length(covariates))
  margins <- unname(split(covariates, rep(seq_along(counts), counts)))
  lapply(seq_along(margins), function(k) {
    list(covariates = margins[[k]], is_thin_plate = counts[k] > 1 || identical(rep(bases, 4)[k], "tp"))
  })
}

sampled_points <- function(points) {
  centre <- apply(points, 2, mean)
  distinct <- mgcv::uniquecombs(sweep(points, 2, centre), TRUE)
  drawn <- with_seed(1, sample.int(nrow(distinct), min(MOST_KNOTS, nrow(distinct))), "default", "default")
  lapply(seq_along(centre), function(axis) distinct[drawn, axis] + centre[axis])
}

# The caller's stream of random numbers is left as it was.
with_seed <- function(seed, value, ...) {
  stream <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (is.null(stream)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", stream, globalenv()))
  set.seed(seed, ...)
  value
}
