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
  paste0(words, if (identical(family[["type"]], "poisson_link_delta")) ", Poisson link")
}

# By their names in Python.
FAMILIES <- c(
  gaussian = "gaussian(identity)",
  student = "student(identity)",
  binomial = "binomial(logit)",
  poisson = "poisson(log)",
  censored_poisson = "censored_poisson(log)",
  nb1 = "nbinom1(log)",
  nb2 = "nbinom2(log)",
  gamma = "Gamma(log)",
  lognormal = "lognormal(log)",
  tweedie = "tweedie(log)",
  hurdle_nb1 = "binomial(logit) and truncated_nbinom1(log)",
  hurdle_nb2 = "binomial(logit) and truncated_nbinom2(log)",
  delta_gamma = "binomial(logit) and Gamma(log)",
  delta_lognormal = "binomial(logit) and lognormal(log)",
  delta_gengamma = "binomial(logit) and gengamma(log)",
  delta_gamma_poisson_link = "binomial(log) and Gamma(log), Poisson link",
  delta_lognormal_poisson_link = "binomial(log) and lognormal(log), Poisson link",
  zinb2 = "extra zeros(logit) and nbinom2(log)"
)

python_family <- function(family) {
  if (is.function(family)) family <- family()
  if (is.character(family) && length(family) == 1 && family %in% names(FAMILIES)) return(family)
  if (!inherits(family, "family")) {
    refuse("`family` must be a family such as tweedie(), or one of these names: ", listing(names(FAMILIES), 30), ".")
  }
  if (!family_words(family) %in% FAMILIES) {
    refuse("cpueflow cannot fit the family ", family_words(family), ". It has ", paste(FAMILIES, collapse = "; "), ".")
  }
  if (!is.null(family[["df"]])) refuse("cpueflow always estimates the degrees of freedom of student(). Leave out `df`.")
  names(FAMILIES)[FAMILIES == family_words(family)]
}

count_parts <- function(name) 1L + grepl(" and ", FAMILIES[[name]], fixed = TRUE)
