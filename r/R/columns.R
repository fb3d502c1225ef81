# A column in any of the classes that R's packages give it, as the model knows it.

TEXT <- "text or a factor"

kind_of <- function(values) {
  if (is.factor(values) || is.character(values)) return(TEXT)
  if (inherits(values, "difftime")) return("differences in time")
  if (inherits(values, "Date")) return("dates")
  if (inherits(values, "POSIXct")) return("times")
  if (is.logical(values)) "TRUE and FALSE" else "numbers"
}

plain <- function(values, name) {
  if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
  if (!is.atomic(values) || NCOL(values) != 1 || is.complex(values) || is.raw(values)) {
    refuse("The column `", name, "` must hold one number, text or date in each row, and it is a ", class(values)[1], ".")
  }
  # Without their packages' methods, these would be read as other numbers.
  if (inherits(values, "haven_labelled_spss")) return(haven::zap_labels(values))
  if (inherits(values, "haven_labelled")) return(as.vector(unclass(values)))
  if (inherits(values, "integer64")) {
    is_exact <- !any(abs(numbers <- suppressWarnings(bit64::as.double.integer64(values))) >= 2^53, na.rm = TRUE)
    return(if (is_exact) numbers else bit64::as.character.integer64(values))
  }
  values
}

# New values in the type and the units of the fitted ones. Labels need no type, since they are matched by name.
conformed <- function(values, fitted, name, is_label) {
  values <- plain(values, name)
  fitted <- plain(fitted, name)
  if (all(is.na(values))) return(fitted[rep(NA_integer_, length(values))])
  if (kind_of(values) == kind_of(fitted)) return(in_units_of(values, fitted, name))
  read <- if (kind_of(fitted) == TEXT) as_labels(values, fitted) else read_as(kind_of(fitted), values)
  if (identical(which(is.na(read)), which(is.na(values)))) return(read)
  if (is_label && kind_of(values) == TEXT) return(values)
  refuse("The column `", name, "` held ", kind_of(fitted), " in the fit, and holds ", kind_of(values), " here.")
}

in_units_of <- function(values, fitted, name) {
  if (inherits(fitted, "POSIXct")) attr(values, "tzone") <- attr(fitted, "tzone")
  if (inherits(fitted, "difftime")) units(values) <- units(fitted)
  if (inherits(fitted, "units") && inherits(values, "units")) {
    values <- tryCatch(units::set_units(values, attr(fitted, "units"), mode = "standard"), error = function(error) {
      refuse("The column `", name, "` is not in units that can be converted to those of the fit.")
    })
  }
  scaling <- function(column) unlist(attributes(column)[c("scaled:center", "scaled:scale")], use.names = FALSE)
  if (length(scaling(values)) && length(scaling(fitted)) && !isTRUE(all.equal(scaling(values), scaling(fitted)))) {
    warning(
      "scale() gave `", name, "` another centre or scale here than in the fit, and it is used as it is. ",
      "Give scale() those of the fit (", listing(signif(scaling(fitted))), "), or put scale() in the formula.",
      call. = FALSE
    )
  }
  values
}

# A number finds its level whether that is written 7, 07 or 7e+00, provided that only one is.
as_labels <- function(values, fitted) {
  if (kind_of(values) != "numbers") return(as.character(values))
  known <- levels(as.factor(fitted))
  numbers <- read_as("numbers", known)
  place <- match(as.double(values), numbers, incomparables = NA)
  ifelse(values %in% numbers[duplicated(numbers)], NA, ifelse(is.na(place), as.character(values), known[place]))
}

# NA where the value does not plainly mean one of that kind.
read_as <- function(kind, values) {
  text <- as.character(values)
  switch(kind,
    numbers = suppressWarnings(as.double(text)),
    dates = as.Date(replace(text, !grepl("^\\d{4}-\\d{2}-\\d{2}$", text), NA), "%Y-%m-%d"),
    "TRUE and FALSE" = c(FALSE, TRUE, FALSE, TRUE)[match(text, c("FALSE", "TRUE", "0", "1"))],
    rep(NA, length(text))
  )
}

# As in any R model, a date is a number unless it labels a factor or a group, and text is a factor.
coded <- function(values, fitted, is_label) {
  if (kind_of(values) == TEXT || (is_label && inherits(values, c("Date", "POSIXct")))) {
    known <- unique(c(levels(as.factor(fitted)), levels(as.factor(values))))
    codes <- match(as.character(values), known)
    codes[is.na(values)] <- NA
    return(structure(codes, levels = ifelse(is.na(known), "<NA>", known), class = "factor"))
  }
  if (is.logical(values)) as.vector(values) else if (is.integer(values)) as.integer(values) else as.double(values)
}
