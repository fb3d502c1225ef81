# R's formulas as the text that Python parses.

formula_text <- function(formula, data, name) {
  if (is.null(formula)) return(NULL)
  if (!inherits(formula, "formula")) refuse("`", name, "` must be a formula.")
  enc2utf8(deparse1(unnested(with_values(formula, constants_in(formula, data)))))
}

# A constant of the caller's, as in s(depth, k = k), goes as its value.
constants_in <- function(formula, data) {
  outside <- setdiff(all.vars(formula), names(data))
  values <- lapply(stats::setNames(nm = outside), get0, envir = environment(formula))
  is_constant <- function(value) is.vector(value) && is.atomic(value) && length(value) < max(nrow(data), 2)
  lapply(Filter(is_constant, values), unname)
}

with_values <- function(node, values) {
  if (is.name(node) && as.character(node) %in% names(values)) return(values[[as.character(node)]])
  if (!is.call(node) || identical(node[[1]], quote(`$`))) return(node)
  as.call(c(node[[1]], lapply(as.list(node)[-1], with_values, values)))
}

# (1 | vessel/trip) is (1 | trip:vessel) + (1 | vessel), which is how sdmTMB names and orders them.
unnested <- function(node) {
  if (!is.call(node)) return(node)
  is_call <- function(node, functions) is.call(node) && deparse1(node[[1]]) %in% functions
  if (!is_call(node, "(") || !is_call(bar <- node[[2]], c("|", "||")) || !is_call(bar[[3]], "/")) {
    return(as.call(lapply(as.list(node), unnested)))
  }
  nest <- function(groups) if (is_call(groups, "/")) c(nest(groups[[2]]), groups[[3]]) else list(groups)
  within <- function(groups) call("(", as.call(list(bar[[1]], bar[[2]], groups)))
  call("+", within(Reduce(function(inner, outer) call(":", inner, outer), rev(nest(bar[[3]])))), unnested(within(bar[[3]][[2]])))
}

# Where each of these groups first comes in the formula.
group_places <- function(groups, object) {
  bars <- calls_to(lapply(c(list(), object$formula), unnested), c("|", "||"))
  match(groups, vapply(bars, function(bar) deparse1(bar[[3]], backtick = TRUE), ""))
}

# Every call to one of these functions, at any depth.
calls_to <- function(node, functions) {
  if (!is.call(node) && !is.list(node)) return(list())
  inner <- unlist(lapply(as.list(node), calls_to, functions), recursive = FALSE)
  found <- is.call(node) && sub(".*::", "", deparse1(node[[1]])) %in% functions
  c(if (found) list(node), inner)
}

names_in <- function(nodes) {
  as.character(unlist(lapply(nodes, all.names, functions = FALSE)))
}

# The columns that serve only as the labels of a factor or a group.
label_columns <- function(formulas) {
  groups <- lapply(calls_to(formulas, c("|", "||")), `[[`, 3)
  factors <- Filter(function(call) length(call) == 2 && is.name(call[[2]]), calls_to(formulas, c("factor", "as.factor")))
  everywhere <- table(names_in(formulas))
  as_label <- table(names_in(c(groups, factors)))
  names(as_label)[as_label >= everywhere[names(as_label)]]
}

# Those of plain factors and of ordered ones, by Python's names.
python_contrasts <- function(data) {
  if (length(own <- names(Filter(function(values) !is.null(attr(values, "contrasts")), data)))) {
    message("As in sdmTMB, the contrasts set on ", listing(own), " are not used. Those of options(contrasts) are.")
  }
  known <- c(contr.treatment = "treatment", contr.sum = "sum", contr.helmert = "helmert", contr.poly = "poly")
  lapply(unname(as.list(getOption("contrasts"))), one_of, known, "options(contrasts)")
}

# Without random effects, and with each smooth's covariates in its place. R's own functions can read that.
plain_formula <- function(formula) {
  terms <- stats::terms(formula)
  labels <- lapply(attr(terms, "term.labels"), function(label) {
    term <- str2lang(label)
    if (length(calls_to(term, c("|", "||")))) return(NULL)
    if (!length(calls_to(term, c("s", "t2", "te", "ti")))) return(label)
    quoted(unique(unlist(lapply(calls_to(term, c("s", "t2", "te", "ti")), all.vars))))
  })
  offsets <- vapply(as.list(attr(terms, "variables"))[1 + attr(terms, "offset")], deparse1, "")
  stats::reformulate(c(attr(terms, "intercept"), unlist(labels), offsets), formula[[2]], env = environment(formula))
}
