# Data frames on their way to Python and back.

OFFSET <- "(offset)"
STEP <- "(time step)"
CENSORED <- "(censored)"
UPPER <- "(censored_upper)"
SUCCESSES <- "(successes)"
TRIALS <- "(trials)"

quoted <- function(name) paste0("`", name, "`")

# data.table changes its columns in place, so a fit or a prediction must not share them with the caller's table.
own_copy <- function(value, from = value) if (inherits(from, "data.table")) data.table::copy(value) else value

fitted_type <- function(object, data, name) {
  conformed(column_of(data, name, name), object$data[[name]], name, name %in% object$labels)
}

# These of the model's columns, coded as they were in the fit. `added` holds those that are not the data's own.
python_rows <- function(object, data, offset, names = object$columns, added = added_columns(object)) {
  columns <- lapply(stats::setNames(nm = intersect(names, names(data))), function(name) {
    coded(fitted_type(object, data, name), plain(object$data[[name]], name), name %in% object$labels)
  })
  columns[[OFFSET]] <- offset
  if (!is.null(object$steps) && object$time %in% names(data)) {
    times <- fitted_type(object, data, object$time)
    columns[[STEP]] <- ifelse(times > max(object$steps), length(object$steps) + times - max(object$steps), match(times, object$steps))
  }
  ask("cpueflow.r.crossing", "frame", lapply(c(columns, added), python_column))
}

added_columns <- function(object) {
  added <- list(object$censored, object$upper, object$counts$successes, object$counts$trials)
  lapply(Filter(length, stats::setNames(added, c(CENSORED, UPPER, SUCCESSES, TRIALS))), unname)
}

# A prediction does not read the response, which may then hold anything. A binomial one is for one trial.
python_new_rows <- function(object, data, offset) {
  added <- if (!is.null(object$counts)) stats::setNames(list(rep(1, nrow(data))), TRIALS)
  python_rows(object, data, offset, setdiff(object$columns, object$response_only), added)
}

model_table <- function(object, .method, ...) r_table(ask("cpueflow.r.describing", "table", python_model(object), .method, ...))

for_every_row <- function(values, data, name) {
  by_row(if (is.numeric(values) && length(values) == 1) rep(values, nrow(data)) else values, data, name)
}

python_column <- function(values) {
  missing <- is.na(values)
  stored <- if (is.factor(values)) as.integer(values) - 1L else values
  stored[missing] <- FALSE
  levels <- if (is.factor(values)) as.list(enc2utf8(levels(values)))
  list(values = as.array(stored), missing = as.array(missing), levels = levels)
}

r_numbers <- function(values) {
  values <- as.vector(values)
  replace(values, is.nan(values), NA)
}

r_text <- function(values) replace(as.character(values), values == "", NA)

r_table <- function(columns) {
  list2DF(lapply(columns, function(values) if (is.numeric(values)) r_numbers(values) else r_text(values)))
}

#' Repeat a grid for each time step
#'
#' @param dat A data frame, such as a grid with one row for each cell.
#' @param time_name The name of the column to add.
#' @param time_values Its values.
#' @return The rows of `dat`, once for each of `time_values`.
#' @examples
#' replicate_df(data.frame(depth = c(100, 200)), "year", 2020:2022)
#' @export
replicate_df <- function(dat, time_name, time_values) {
  require_rows(dat, "dat")
  repeated <- dat[rep(seq_len(nrow(dat)), length(time_values)), , drop = FALSE]
  repeated[[time_name]] <- rep(time_values, each = nrow(dat))
  row.names(repeated) <- NULL
  own_copy(repeated)
}
