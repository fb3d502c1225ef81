# Checks of arguments. Nothing that a caller gives is passed over in silence.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "cpueflow_error"))
}

listing <- function(values, most = 8) {
  rest <- if (length(values) > most) paste(" and", length(values) - most, "more")
  paste0(paste(utils::head(values, most), collapse = ", "), rest)
}

# `idle` gives, for each of sdmTMB's arguments that cpueflow lacks, the value at which it does nothing.
refuse_others <- function(.caller, .idle, ...) {
  given <- names(substitute(list(...)))[-1]
  for (i in seq_len(...length())) {
    name <- if (is.null(given)) "" else given[i]
    if (!nzchar(name)) refuse(.caller, "() was given an argument without a name that it cannot place. Name it.")
    if (!name %in% names(.idle) || !isTRUE(all.equal(...elt(i), .idle[[name]]))) {
      refuse("cpueflow's ", .caller, "() cannot honour `", name, "`. ", remedy_for(name))
    }
  }
}

remedy_for <- function(name) {
  switch(name,
    se.fit = "Write `se_fit`, as in sdmTMB.",
    bayesian = ,
    mcmc_samples = "It has no MCMC.",
    mesh_args = "Give one `mesh` for all the folds.",
    "Check its spelling, and leave it out if the result does not need it."
  )
}

flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) refuse("`", name, "` must be TRUE or FALSE.")
  value
}

one_number <- function(value, name) {
  if (!is.numeric(value) || length(value) != 1 || is.na(value)) refuse("`", name, "` must be one number.")
  value
}

# As match.arg(), with an error that names the argument.
chosen <- function(value, choices, name) {
  if (identical(value, choices)) return(choices[1])
  place <- if (is.character(value) && length(value) == 1) pmatch(tolower(value), choices) else NA
  if (is.na(place)) refuse("In cpueflow, `", name, "` cannot be ", deparse1(value), ". It is one of: ", listing(choices), ".")
  choices[place]
}

critical_value <- function(level, name) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse("`", name, "` must be one number between 0 and 1, such as 0.95.")
  }
  stats::qnorm((1 + level) / 2)
}

# sdmTMB's way of saying whether to keep random effects.
keeps <- function(form, name) {
  if (is.null(form)) return(TRUE)
  if (identical(form, NA) || (inherits(form, "formula") && identical(as.list(form)[-1], list(0)))) return(FALSE)
  refuse("`", name, "` must be NULL to keep those effects, or NA or ~0 to leave them out.")
}

# A number for each row, given as they are or by the name of a column.
by_row <- function(values, data, name) {
  if (is.character(values) && length(values) == 1) values <- column_of(data, values, name)
  if (inherits(values, c("integer64", "haven_labelled"))) values <- plain(values, name)
  if (!is.numeric(values) || length(values) != nrow(data)) {
    refuse("`", name, "` must be a column's name, or ", nrow(data), " numbers, one for each row.")
  }
  if (length(bad <- which(!is.finite(values)))) {
    refuse("`", name, "` is missing or not finite in rows ", listing(bad), ". Correct those rows or leave them out.")
  }
  as.double(values)
}

column_of <- function(data, column, name) {
  if (!is.character(column) || length(column) != 1 || !column %in% names(data)) {
    refuse("`", name, "` must name a column, and the table has no column ", deparse1(column), ".")
  }
  if (length(unique(unclass(data)[which(names(data) == column)])) > 1) {
    refuse("The table has two different columns called `", column, "`. Keep one.")
  }
  data[[column]]
}

require_rows <- function(data, name) {
  if (!is.data.frame(data) || !nrow(data)) refuse("`", name, "` must be a data frame with at least one row.")
}

part_number <- function(object, model) {
  if (!is.numeric(model) || length(model) != 1 || !model %in% seq_len(object$parts)) {
    refuse("`model` must be ", listing(seq_len(object$parts)), ": the family has ", object$parts, " part(s).")
  }
  as.integer(model)
}

whole_number <- function(value, name, least) {
  if (!is.numeric(value) || !isTRUE(value >= least & value <= .Machine$integer.max & value == round(value))) {
    refuse("`", name, "` must be a whole number of ", least, " or more.")
  }
  as.integer(value)
}

# NULL stands for the whole catch. set_delta_model() changes the default.
chosen_part <- function(object, model = attr(object, "delta_model_predict")) {
  if (!is.null(model) && !identical(is.na(model), TRUE)) part_number(object, model)
}

is_called_by <- function(package) {
  any(vapply(sys.frames(), function(frame) environmentName(topenv(frame)) == package, NA))
}

needs <- function(package, caller) {
  if (!requireNamespace(package, quietly = TRUE)) refuse(caller, "() needs ", package, ": install.packages(\"", package, "\").")
}
