# Fits a delta-lognormal GLM and times three replicates of it: Rscript bootstrap.R ROWS.csv TERMS
library(splines)
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1], stringsAsFactors = TRUE)
rows$log_cpue <- log(rows$catch / rows$effort)

both_parts <- function(rows) {
  list(
    glm(as.formula(paste("I(catch > 0) ~", arguments[2])), binomial, rows),
    glm(as.formula(paste("log_cpue ~", arguments[2])), gaussian, rows[rows$catch > 0, ])
  )
}

# The Jacobian makes it the density of the catch.
loglik <- sum(sapply(both_parts(rows), logLik)) - sum(log(rows$catch[rows$catch > 0]))
set.seed(1)
times <- system.time(for (i in 1:3) both_parts(rows[sample(nrow(rows), replace = TRUE), ]))
answer <- list(loglik = loglik, replicate = sum(times[1:2]) / 3)
cat("\n", jsonlite::toJSON(answer, auto_unbox = TRUE, digits = NA), "\n", sep = "")
