#' Families
#'
#' These have sdmTMB's names and meanings, and sdmTMB's own family objects work too. So do R's [gaussian()],
#' [binomial()], [poisson()] and `Gamma(link = "log")`. Each family has one link, and [fit()] refuses any other.
#'
#' A delta family has two parts: whether there is a catch, and its size. The offset is in the second part. With
#' `type = "poisson-link"`, effort raises both the chance of a catch and its size.
#'
#' @param link,link1,link2 The link of the family, or of each part.
#' @param df Must be `NULL`, because the degrees of freedom are always estimated.
#' @param type `"standard"` or `"poisson-link"`. The generalised gamma has only the first.
#' @return A family for [fit()].
#' @examples
#' delta_gamma(type = "poisson-link")
#' @name families
NULL

new_family <- function(family, link, ...) {
  structure(list(family = family, link = link, ...), class = c("cpueflow_family", "family"))
}

# R's families take a link with or without quotes.
link_name <- function(written, value) {
  if (is.name(written) && as.character(written) %in% c("log", "logit", "identity", "inverse", "cloglog")) {
    return(as.character(written))
  }
  value
}

single <- function(family) {
  function(link = "log") new_family(family, link_name(substitute(link), link))
}

delta <- function(family) {
  function(link1, link2 = "log", type = c("standard", "poisson-link")) {
    poisson <- match.arg(type) == "poisson-link"
    first <- if (!missing(link1)) link_name(substitute(link1), link1) else if (poisson) "log" else "logit"
    links <- c(first, link_name(substitute(link2), link2))
    new_family(c("binomial", family), links, delta = TRUE, type = if (poisson) "poisson_link_delta" else "standard")
  }
}

hurdle <- function(family) {
  function(link1 = "logit", link2 = "log") {
    links <- c(link_name(substitute(link1), link1), link_name(substitute(link2), link2))
    new_family(c("binomial", family), links, delta = TRUE)
  }
}

#' @rdname families
#' @export
nbinom1 <- single("nbinom1")

#' @rdname families
#' @export
nbinom2 <- single("nbinom2")

#' @rdname families
#' @export
tweedie <- single("tweedie")

#' @rdname families
#' @export
lognormal <- single("lognormal")

#' @rdname families
#' @export
censored_poisson <- single("censored_poisson")

#' @rdname families
#' @export
student <- function(link = "identity", df = NULL) new_family("student", link_name(substitute(link), link), df = df)

#' @rdname families
#' @export
delta_gamma <- delta("Gamma")

#' @rdname families
#' @export
delta_lognormal <- delta("lognormal")

#' @rdname families
#' @export
delta_gengamma <- delta("gengamma")

#' @rdname families
#' @export
delta_truncated_nbinom1 <- hurdle("truncated_nbinom1")

#' @rdname families
#' @export
delta_truncated_nbinom2 <- hurdle("truncated_nbinom2")

#' @export
print.cpueflow_family <- function(x, ...) {
  cat("Family: ", family_words(x), "\n", sep = "")
  invisible(x)
}

family_words <- function(family) {
  words <- paste0(family$family, "(", family$link, ")", collapse = " and ")
  paste0(words, if (has_poisson_link(family)) ", Poisson link")
}

is_delta <- function(object) isTRUE(FAMILIES[[object$family]]$delta)

has_poisson_link <- function(family) identical(family[["type"]], "poisson_link_delta")

# By their names in Python.
FAMILIES <- list(
  gaussian = new_family("gaussian", "identity"),
  student = student(),
  binomial = new_family("binomial", "logit"),
  poisson = new_family("poisson", "log"),
  censored_poisson = censored_poisson(),
  nb1 = nbinom1(),
  nb2 = nbinom2(),
  gamma = new_family("Gamma", "log"),
  lognormal = lognormal(),
  tweedie = tweedie(),
  hurdle_nb1 = delta_truncated_nbinom1(),
  hurdle_nb2 = delta_truncated_nbinom2(),
  delta_gamma = delta_gamma(),
  delta_lognormal = delta_lognormal(),
  delta_gengamma = delta_gengamma(),
  delta_gamma_poisson_link = delta_gamma(type = "poisson-link"),
  delta_lognormal_poisson_link = delta_lognormal(type = "poisson-link"),
  zinb2 = new_family(c("extra zeros", "nbinom2"), c("logit", "log"))
)

python_family <- function(family) {
  if (is.function(family)) family <- family()
  if (is.character(family) && length(family) == 1 && family %in% names(FAMILIES)) return(family)
  if (!inherits(family, "family")) {
    refuse("`family` must be a family such as tweedie(), or one of these names: ", listing(names(FAMILIES), 30), ".")
  }
  marks <- function(each) list(unname(each$family), unname(each$link), has_poisson_link(each))
  if (!length(name <- names(Filter(function(each) identical(marks(each), marks(family)), FAMILIES)))) {
    known <- paste(vapply(FAMILIES, family_words, ""), collapse = "; ")
    refuse("cpueflow cannot fit the family ", family_words(family), ". It has ", known, ".")
  }
  if (!is.null(family[["df"]])) refuse("cpueflow always estimates the degrees of freedom of student(). Leave out `df`.")
  name
}
