# Data frames on their way to Python and back.

OFFSET <- "(offset)"
STEP <- "(time step)"
CENSORED <- "(censored)"

# The columns that the model reads, coded as they were in the fit.
python_rows <- function(object, data, offset) {
  names <- intersect(object$columns, names(data))
  if (length(twice <- intersect(names, names(data)[duplicated(names(data))]))) {
    refuse("The table has two columns called `", twice[1], "`. Keep one.")
  }
  columns <- lapply(stats::setNames(nm = names), function(name) {
    coded(data[[name]], object$data[[name]], name, name %in% object$labels)
  })
  columns[[OFFSET]] <- offset
  if (!is.null(object$steps)) columns[[STEP]] <- match(data[[object$time]], object$steps)
  if (identical(nrow(data), length(object$censored))) columns[[CENSORED]] <- object$censored
  ask("cpueflow.r.crossing", "frame", lapply(columns, python_column))
}

# As in any R model, a date is a number unless it labels a factor or a group, and text is a factor.
coded <- function(values, fitted, name, is_label) {
  if (!is.atomic(values) || NCOL(values) != 1 || is.complex(values) || inherits(values, "integer64")) {
    refuse("The column `", name, "` must hold one number, text or date in each row, and it is a ", class(values)[1], ".")
  }
  if (kind_of(values) != kind_of(fitted) && !is_label) {
    refuse("The column `", name, "` held ", kind_of(fitted), " in the fit, and holds ", kind_of(values), " here.")
  }
  if (is.factor(values) || is.character(values) || (is_label && is_date(values))) {
    known <- unique(c(levels(as.factor(fitted)), levels(as.factor(values))))
    codes <- match(as.character(values), known)
    codes[is.na(values)] <- NA
    return(structure(codes, levels = ifelse(is.na(known), "<NA>", known), class = "factor"))
  }
  if (is.logical(values)) as.vector(values) else if (is.integer(values)) as.integer(values) else as.double(values)
}

is_date <- function(values) inherits(values, c("Date", "POSIXct"))

kind_of <- function(values) {
  if (is.factor(values) || is.character(values)) return("text or a factor")
  if (inherits(values, "difftime")) return(paste("differences in", units(values)))
  if (inherits(values, "Date")) return("dates")
  if (inherits(values, "POSIXct")) return("times")
  if (is.logical(values)) "TRUE and FALSE" else "numbers"
}

python_column <- function(values) {
  missing <- is.na(values)
  plain <- if (is.factor(values)) as.integer(values) - 1L else values
  plain[missing] <- FALSE
  levels <- if (is.factor(values)) as.list(enc2utf8(levels(values)))
  list(values = as.array(plain), missing = as.array(missing), levels = levels)
}

r_numbers <- function(values) {
  values <- as.vector(values)
  replace(values, is.nan(values), NA)
}

r_table <- function(columns) {
  list2DF(lapply(columns, function(values) if (is.numeric(values)) r_numbers(values) else as.character(values)))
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
  repeated <- dat[rep(seq_len(nrow(dat)), length(time_values)), , drop = FALSE]
  repeated[[time_name]] <- rep(time_values, each = nrow(dat))
  row.names(repeated) <- NULL
  repeated
}
