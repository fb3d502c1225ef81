#' Run the workflow
#'
#' Does what `cpueflow run` does on the command line: from a configuration file it reads and filters the records,
#' selects a model, and writes the indices and the working paper. A second call reruns only what has changed.
#'
#' @param config The path of a configuration file. Paths inside it are relative to it.
#' @param cores The number of cores. The default is all of them.
#' @param directory The folder to work in. The results go to `results` inside it.
#' @param options Further options of `cpueflow run`, one word each, such as `c("--config", "seed=2")`.
#' @return Invisibly, the path of the results, for [read_results()]. A run that fails is an error.
#' @examples
#' \dontrun{
#' results <- read_results(run("config.yaml", cores = 2))
#' }
#' @export
run <- function(config, cores = NULL, directory = ".", options = character()) {
  require_python()
  cores <- if (!is.null(cores)) c("--cores", whole_number(cores, "cores", 1))
  words <- c("-P", "-m", "cpueflow.cli", "run", full_path(config), options, cores, "--directory", full_path(directory))
  if (system2(reticulate::import("sys")$executable, shQuote(words)) != 0) {
    refuse("The run did not finish. Its messages above say why, and its logs are in ", file.path(directory, "logs"), ".")
  }
  invisible(file.path(normalizePath(directory, winslash = "/"), "results"))
}

full_path <- function(path) {
  if (!is.character(path) || length(path) != 1) refuse("A path must be one piece of text.")
  as.character(reticulate::import("os.path")$abspath(path.expand(path)))
}

#' Read the workflow's results
#'
#' Reads every CSV table in a folder of results. It does not need Python.
#'
#' @param path The folder `results` of a run, or one fleet's folder inside it. The folder `private` beside it,
#'   which holds what a confidential fleet may not share, is read only if you name it.
#' @return A list that mirrors the folders, so `results$indian_ocean$index` is that fleet's `index.csv` as a data frame.
#'   An empty cell is `NA`.
#' @examples
#' \dontrun{
#' results <- read_results("results")
#' plot(index ~ year, results$indian_ocean$index, type = "b")
#' }
#' @export
read_results <- function(path = "results") {
  if (!length(tables <- read_folder(path))) refuse(path, " holds no results. Give the folder `results` of a run.")
  tables
}

read_folder <- function(path) {
  files <- list.files(path, "\\.csv$", full.names = TRUE)
  folders <- list.dirs(path, recursive = FALSE)
  folders <- folders[!startsWith(basename(folders), ".")]
  tables <- stats::setNames(lapply(files, read_table), sub("\\.csv$", "", basename(files)))
  c(tables, Filter(length, stats::setNames(lapply(folders, read_folder), basename(folders))))
}

read_table <- function(file) {
  table <- utils::read.csv(file, colClasses = "character", na.strings = "", check.names = FALSE, encoding = "UTF-8")
  # Left to guess, R would make a missing value of the region NA, and a number of the area 007.
  is_number <- function(values) all(is.na(values) | grepl("^-?((0|[1-9][0-9]*)(\\.[0-9]*)?([eE][-+]?[0-9]+)?|inf|NaN)$", values))
  for (i in which(!names(table) %in% c("flag", "region", "series"))) {
    values <- table[[i]]
    if (all(is.na(values))) {
      table[[i]] <- as.double(values)
    } else if (is_number(values)) {
      table[[i]] <- utils::type.convert(values, as.is = TRUE)
    } else if (all(values %in% c("true", "false", NA))) {
      table[[i]] <- values == "true"
    }
  }
  table
}
