# R's formulas as the text that Python parses.

formula_text <- function(formula, data, name) {
  if (is.null(formula)) return(NULL)
  if (!inherits(formula, "formula")) refuse("`", name, "` must be a formula.")
  # A constant of the caller's, as in s(depth, k = k), goes as its value.
  outside <- setdiff(all.vars(formula), names(data))
  values <- lapply(stats::setNames(nm = outside), get0, envir = environment(formula))
  is_constant <- function(value) is.vector(value) && is.atomic(value) && length(value) < nrow(data)
  enc2utf8(deparse1(with_values(formula, lapply(Filter(is_constant, values), unname))))
}

with_values <- function(node, values) {
  if (is.name(node) && as.character(node) %in% names(values)) return(values[[as.character(node)]])
  if (!is.call(node) || identical(node[[1]], quote(`$`))) return(node)
  as.call(c(node[[1]], lapply(as.list(node)[-1], with_values, values)))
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

# Other contrasts only rename fixed effects, but they make another model of random ones.
check_contrasts <- function(formulas, varying, data) {
  other <- function(names) {
    Filter(function(name) {
      values <- data[[name]]
      default <- getOption("contrasts")[[1 + is.ordered(values)]]
      kind_of(values) == "text or a factor" && (!is.null(attr(values, "contrasts")) || default != "contr.treatment")
    }, intersect(names, names(data)))
  }
  bars <- calls_to(formulas, c("|", "||"))
  if (length(random <- other(names_in(c(varying, lapply(bars, `[[`, 2)))))) {
    refuse(
      "cpueflow has only treatment contrasts, and `", random[1], "` has others, which would make another model of ",
      "the coefficients that vary. Make it a plain factor, with factor(x, ordered = FALSE)."
    )
  }
  if (length(fixed <- other(setdiff(names_in(formulas), names_in(lapply(bars, `[[`, 3)))))) {
    message("The coefficients of ", listing(fixed), " are differences from the first level, whatever contrasts R would use.")
  }
}
