#' Families
#'
#' These have sdmTMB's names and meanings, and sdmTMB's own family objects work too. So do R's [gaussian()],
#' [binomial()], [poisson()] and `Gamma(link = "log")`. The binomial may have a logit or a cloglog link. Every other
#' family has one link, and [fit()] refuses any other.
#'
#' A delta family has two parts: whether there is a catch, and its size. The offset is in the second part. With
#' `type = "poisson-link"`, effort raises both the chance of a catch and its size.
#'
#' @param link,link1,link2 The link of the family, or of each part.
#' @param df The degrees of freedom, or `NULL` to estimate them.
#' @param p_extreme In a mixture, the share of extreme catches, or `NULL` to estimate it.
#' @param type `"standard"` or `"poisson-link"`. The generalised gamma has only the first.
#' @return A family for [fit()].
#' @examples
#' delta_gamma(type = "poisson-link")
#' @name families
NULL

new_family <- function(family, link, ...) {
  # As in sdmTMB, a family of two parts starts with a family for each.
  own <- if (length(link) == 2) unname(Map(new_family, family, link)) else stats::make.link(link)[c("linkfun", "linkinv", "mu.eta")]
  structure(c(own, list(family = family, link = link, ...)), class = c("cpueflow_family", "family"))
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

mixture <- function(family) {
  function(link = "log", p_extreme = NULL) new_family(family, link_name(substitute(link), link), p_extreme = p_extreme)
}

delta_mixture <- function(family) {
  function(link1 = "logit", link2 = "log", p_extreme = NULL) {
    links <- c(link_name(substitute(link1), link1), link_name(substitute(link2), link2))
    new_family(c("binomial", family), links, delta = TRUE, p_extreme = p_extreme)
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

#' @rdname families
#' @export
gengamma <- single("gengamma")

#' @rdname families
#' @export
truncated_nbinom1 <- single("truncated_nbinom1")

#' @rdname families
#' @export
truncated_nbinom2 <- single("truncated_nbinom2")

#' @rdname families
#' @export
nbinom2_mix <- mixture("nbinom2_mix")

#' @rdname families
#' @export
gamma_mix <- mixture("gamma_mix")

#' @rdname families
#' @export
lognormal_mix <- mixture("lognormal_mix")

#' @rdname families
#' @export
delta_gamma_mix <- delta_mixture("gamma_mix")

#' @rdname families
#' @export
delta_lognormal_mix <- delta_mixture("lognormal_mix")

#' @export
print.cpueflow_family <- function(x, ...) {
  cat("Family: ", family_words(x), "\n", sep = "")
  invisible(x)
}

family_words <- function(family) {
  words <- paste0(family$family, "(", family$link, ")", collapse = " and ")
  paste0(words, if (has_poisson_link(family)) ", Poisson link")
}

is_delta <- function(object) isTRUE(object$family[["delta"]])

has_poisson_link <- function(family) identical(family[["type"]], "poisson_link_delta")

# By their names in Python.
FAMILIES <- list(
  gaussian = new_family("gaussian", "identity"),
  student = student(),
  binomial = new_family("binomial", "logit"),
  binomial_cloglog = new_family("binomial", "cloglog"),
  poisson = new_family("poisson", "log"),
  censored_poisson = censored_poisson(),
  nb1 = nbinom1(),
  nb2 = nbinom2(),
  gamma = new_family("Gamma", "log"),
  lognormal = lognormal(),
  gengamma = gengamma(),
  truncated_nb1 = truncated_nbinom1(),
  truncated_nb2 = truncated_nbinom2(),
  nb2_mix = nbinom2_mix(),
  gamma_mix = gamma_mix(),
  lognormal_mix = lognormal_mix(),
  delta_gamma_mix = delta_gamma_mix(),
  delta_lognormal_mix = delta_lognormal_mix(),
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
  name
}

# A list with a family for each level of `family_by`, or else NULL.
families_by_level <- function(family) {
  if (inherits(family, "family") || is.function(family) || (length(family) == 1 && is.null(names(family)))) return(NULL)
  if (is.null(names(family))) refuse("Name each of several families by its level of `family_by`, as in list(Count = poisson()).")
  if (length(unlist(lapply(family, held_by_family)))) refuse("With `family_by`, `df` and `p_extreme` cannot be fixed.")
  lapply(family, python_family)
}

held_by_family <- function(family) {
  if (inherits(family, "family")) Filter(length, list(student_df = family[["df"]], p_extreme = family[["p_extreme"]]))
}

# sdmTMB's two ways of giving a binomial its trials: cbind(successes, failures), or a proportion with `weights`.
binomial_counts <- function(family, formula, data, weights) {
  if (!startsWith(family, "binomial")) return(NULL)
  response <- tryCatch(eval(formula[[2]], data, environment(formula)), error = function(error) NULL)
  if (NCOL(response) == 2) return(list(successes = response[, 1], trials = rowSums(response), weights = weights))
  if (is.null(weights) || !is.numeric(response) || all(response %in% c(0, 1, NA))) return(NULL)
  successes <- response * weights
  list(successes = ifelse(abs(successes - round(successes)) < 1e-6, round(successes), successes), trials = weights)
}
