# Copies the Python package from the checkout into the R package, which installs it on first use.
# R CMD INSTALL and pkgbuild run this by themselves. Before R CMD build, run it in this folder.
local({
  if (!file.exists("../pyproject.toml")) stop("Run bootstrap.R in the folder r/ of a cpueflow checkout.")
  folders <- file.path("..", c("workflow_scripts", "rules", "config", "envs", "profiles"))
  files <- c(
    file.path("..", c("pyproject.toml", "README.md", "LICENSE", "Snakefile")),
    grep("__pycache__", list.files(folders, recursive = TRUE, full.names = TRUE), value = TRUE, invert = TRUE)
  )
  # The installer keeps what it built from a path, so other code must get another path.
  digests <- tempfile()
  writeLines(paste(files, tools::md5sum(files)), digests)
  home <- file.path(Sys.getenv("R_PACKAGE_DIR", "inst"), "python")
  copies <- file.path(home, substr(tools::md5sum(digests), 1, 8), sub("^\\.\\./", "", files))
  unlink(home, recursive = TRUE)
  for (folder in unique(dirname(copies))) dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  stopifnot(file.copy(files, copies))
})
