# Copies the Python package into the R package, which installs it on first use. R CMD INSTALL and pkgbuild run this.
# tools/python links to all that it needs, so R CMD build packs it. Git on Windows may not make links. There the code
# comes from the checkout, or from the copy that pkgbuild made of it.
local({
  has_code <- function(folder) dir.exists(file.path(folder, "workflow_scripts", "cpueflow"))
  source <- Find(has_code, c("tools/python", "..", Sys.glob("inst/python/*")))
  if (is.null(source)) {
    stop(
      "This copy of the R package lacks cpueflow's Python code, because it was built where the links in r/tools/python ",
      "do not work. In a whole checkout of cpueflow, run install.packages(\"r\", repos = NULL, type = \"source\")."
    )
  }
  within <- function(name) {
    path <- file.path(source, name)
    if (dir.exists(path)) file.path(name, list.files(path, recursive = TRUE)) else name
  }
  files <- grep("__pycache__", unlist(lapply(list.files("tools/python"), within)), value = TRUE, invert = TRUE)

  # The installer keeps what it built from a path, so other code must get another path.
  digests <- tempfile()
  writeLines(paste(files, tools::md5sum(file.path(source, files))), digests)
  home <- file.path(Sys.getenv("R_PACKAGE_DIR", "inst"), "python")
  copies <- file.path(home, substr(tools::md5sum(digests), 1, 8), files)
  unlink(home, recursive = TRUE)
  for (folder in unique(dirname(copies))) dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  stopifnot(file.copy(file.path(source, files), copies))
})
