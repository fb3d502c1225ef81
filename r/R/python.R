#' Standardised catch per unit effort indices
#'
#' [fit()] fits one model with sdmTMB's arguments, and [get_index()] sums its predictions into an index. [run()] runs
#' the whole workflow from a configuration file, and [read_results()] reads its tables.
#'
#' @section Python:
#' The work is done in Python. This package carries a copy of cpueflow's Python code, and on first use reticulate
#' installs it, with Python and the libraries that it needs. To use a Python of your own in which cpueflow is
#' installed, set the environment variable `RETICULATE_PYTHON` to its path before the first fit.
#' @keywords internal
"_PACKAGE"

# The Python code is copied here, as the package is installed.
if (nzchar(Sys.getenv("R_PACKAGE_DIR"))) source("bootstrap.R")

.onLoad <- function(libname, pkgname) {
  # Always by its path: a package of this name in a registry would be a stranger's.
  if (length(own_python_code()) && !reticulate::py_available()) {
    reticulate::py_require(own_python_code(), python_version = ">=3.11,<3.14")
  }
}

own_python_code <- function() {
  folder <- system.file("python", package = "cpueflow")
  if (nzchar(folder)) normalizePath(list.dirs(folder, recursive = FALSE), winslash = "/")
}

session <- new.env()

require_python <- function() {
  if (isTRUE(session$ready)) return(invisible())
  # In a Python of the user's own, reticulate would warn that it finds no package called by that path.
  python <- withCallingHandlers(reticulate::py_config()$python, warning = function(given) {
    if (grepl("py_require()", conditionMessage(given), fixed = TRUE)) invokeRestart("muffleWarning")
  })
  wanted <- as.character(utils::packageVersion("cpueflow"))
  found <- if (reticulate::py_module_available("cpueflow.r")) reticulate::import("importlib.metadata")$version("cpueflow")
  if (!identical(found, wanted)) {
    refuse(
      "The Python in use, ", python, ", does not have cpueflow ", wanted, ". ",
      "Restart R and load cpueflow before Python starts, with Sys.setenv(RETICULATE_PYTHON = \"managed\"), ",
      "or install it into that Python: python -m pip install \"", own_python_code(), "\""
    )
  }
  session$ready <- TRUE
}

python_module <- function(name) {
  require_python()
  reticulate::import(name)
}

# Calls a Python function, and gives its warnings and refusals as R's own.
ask <- function(.module, .function, ...) {
  answer <- tryCatch(
    python_module("cpueflow.r.crossing")$with_warnings(python_module(.module)[[.function]], ...),
    cpueflow.core.errors.UserError = function(error) {
      refuse(reticulate::py_str(attr(error, "py_object")))
    }
  )
  for (text in answer$warnings) warning(text, call. = FALSE)
  answer$value
}

# The fit in Python. One that was read by readRDS() has only its files and rows, and is put together again.
python_model <- function(object) {
  if (reticulate::py_is_null_xptr(object$python$model)) {
    object$python$model <- ask("cpueflow.r.crossing", "unpacked", object$files, python_rows(object, object$data, object$offset))
  }
  object$python$model
}
