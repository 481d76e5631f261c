# Reference weights from the survey package. Run `Rscript make.R` in this folder.
suppressMessages(library(survey))
schools <- read.csv("../schools-sample.csv", colClasses = c(id = "character"))
schools$district <- substr(schools$id, 1, 7)
schools$uneven <- round(schools$weight * (0.6 + (schools$score_2000 %% 9) / 10), 4)
design <- svydesign(~district, weights = ~uneven, data = schools)
model <- ~ type + met_target + score_1999
totals <- c(6194, 755, 1018, 5122, 3914069)
exact <- function(...) weights(calibrate(..., epsilon = 1e-12, maxit = 500))

out <- schools[c("id", "district", "uneven")]
out$linear <- exact(design, model, totals)
out$raking <- exact(design, model, totals, calfun = "raking")
out$logit <- exact(design, model, totals, calfun = "logit", bounds = c(0.6, 1.8))
out$bounded_raking <- exact(design, model, totals, calfun = "raking", bounds = c(0.65, 1.8))
out$trimmed <- exact(design, model, totals, bounds = c(18, 60), bounds.const = TRUE)
out$within <- exact(
  design, ~ 0 + type + type:score_1999, c(4421, 755, 1018, 2799206, 468895, 645968),
  calfun = "raking"
)

# Districts stand in for households. The last total counts each district once.
schools$share <- 1 / ave(schools$weight, schools$district, FUN = length)
even <- svydesign(~district, weights = ~weight, data = schools)
out$households <- exact(
  even, ~ type + share, c(6194, 755, 1018, 600), calfun = "raking", aggregate.stage = 1
)

set.seed(1)
replicated <- as.svrepdesign(design, type = "subbootstrap", replicates = 3)
before <- weights(replicated, "analysis")
after <- weights(
  calibrate(replicated, model, totals, calfun = "raking", epsilon = 1e-12, compress = FALSE),
  "analysis"
)
out[paste0("rep", 1:3)] <- before
out[paste0("rep", 1:3, "_final")] <- after
numbers <- sapply(out, is.numeric)
out[numbers] <- signif(out[numbers], 11)
write.csv(out, "schools.csv", row.names = FALSE, quote = FALSE)
