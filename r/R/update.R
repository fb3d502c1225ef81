#' Fit a model again, with changes
#'
#' Whatever you do not change is what the fit was made with: its own data, mesh, offset and other arguments, and the
#' constants in its formula, whatever now has their names. So this works after a loop, and after [readRDS()].
#'
#' @param object A fit from [fit()].
#' @param formula. A change of the formula, such as `. ~ . + depth`, or a list with one for each part.
#' @param ... Other arguments of [fit()], by name. With new `data`, give again an `offset`, `weights` or `control`
#'   that was worked out from the old rows.
#' @param evaluate With `FALSE`, the result is the call, and not the fit.
#' @return A fit.
#' @importFrom stats update
#' @export
update.cpueflow <- function(object, formula., ..., evaluate = TRUE) {
  # visreg refits only to make text a factor, which it is here already, and it would drop the coordinates.
  if (is_called_by("visreg")) return(object)
  caller <- parent.frame()
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (sum(nzchar(names(changes))) < length(changes)) refuse("Name each argument of update() after the formula.")
  held <- c(object$arguments, list(data = object$data, mesh = object$mesh, formula = object$formula))
  held <- held[!duplicated(names(held))]
  for (name in intersect(names(held), FORMULAS)) held[name] <- list(with_constants(held[[name]], object$constants))
  shown <- as.list(object$call)
  shown$previous_fit <- NULL # It only gave a start.
  if (!missing(formula.)) shown$formula <- held$formula <- changed_formula(held$formula, formula., object)
  shown[names(changes)] <- changes
  given <- shown
  given[setdiff(names(held), names(changes))] <- held[setdiff(names(held), names(changes))]
  if ("data" %in% names(changes)) {
    given["data"] <- list(...elt(match("data", names(changes))))
    for (name in setdiff(arguments_by_row(held), names(changes))) {
      given[[name]] <- for_new_rows(object, name, given$data, caller)
    }
  }
  given[[1]] <- quote(cpueflow::fit)
  if (!flag(evaluate, "evaluate")) return(as.call(given))
  updated <- eval(as.call(given), caller)
  updated$call <- as.call(shown)
  updated
}

FORMULAS <- c("formula", "spatial_varying", "time_varying", "dispersion_formula")

with_constants <- function(formula, constants) {
  if (is.list(formula)) return(lapply(formula, with_constants, constants))
  if (length(formula) && length(constants)) environment(formula) <- list2env(constants, parent = environment(formula))
  formula
}

# A constant that the change names is the caller's, as in a loop over k.
changed_formula <- function(old, change, object) {
  changed <- Map(function(old, change) {
    change <- stats::as.formula(change)
    kept <- object$constants[setdiff(names(object$constants), all.vars(change))]
    with_constants(structure(stats::update.formula(old, change), .Environment = environment(change)), kept)
  }, c(list(), old), c(list(), change))
  if (length(changed) == 1) changed[[1]] else changed
}

arguments_by_row <- function(held) {
  c(names(Filter(is.numeric, held[c("offset", "weights")])), if (!is.null(held$control[["censored_upper"]])) "control")
}

# log(sets$hooks) may now mean the old rows or the new ones. It stands only where both readings agree.
for_new_rows <- function(object, name, data, caller) {
  reading <- function(names) tryCatch(eval(object$call[[name]], names, caller), error = function(error) NULL)
  renamed <- if (is.name(object$call$data)) stats::setNames(list(data), as.character(object$call$data))
  values <- reading(renamed)
  if (is.null(values) || !identical(values, reading(NULL))) {
    refuse("The fit's `", name, "` was worked out for its old rows. With new `data`, give update() `", name, "` too.")
  }
  values
}
