# Samples of California schools, and their standard errors by replication in the survey package.
# Run `Rscript make.R` in this folder.
suppressMessages(library(survey))
options(survey.replicates.mse = TRUE)
data(api)
set.seed(1)
results <- NULL
keep <- function(case, design) {
  both <- list(svytotal(~score, design), svymean(~score, design))
  row <- data.frame(case, t(sapply(both, coef)), t(sapply(both, SE)))
  results <<- rbind(results, setNames(row, c("case", "total", "mean", "total_se", "mean_se")))
}
save <- function(data, name) {
  numbers <- sapply(data, is.numeric)
  data[numbers] <- signif(data[numbers], 11)
  write.csv(data, name, row.names = FALSE, quote = FALSE)
}
rake <- function(design) {
  totals <- c(6194, 755, 1018, 3914069)
  calibrate(design, ~ type + before, totals, calfun = "raking", epsilon = 1e-12, compress = FALSE)
}
# Adjusting for non-response within types is calibrating the respondents to each replicate's sums.
respondents <- function(design) {
  each <- cbind(weights(design, "sampling"), weights(design, "analysis"))
  data <- design$variables
  each <- apply(each, 2, function(w) {
    w * data$responded * ave(w, data$type, FUN = sum) / ave(w * data$responded, data$type, FUN = sum)
  })
  svrepdesign(
    data = data, weights = each[, 1], repweights = each[, -1], type = "other",
    scale = design$scale, rscales = design$rscales
  )
}

s <- with(apistrat, data.frame(
  id = snum, type = stype, district = dnum, weight = round(pw, 4), schools = fpc, before = api99,
  score = api00, meals, awards
))
s$responded <- rbinom(nrow(s), 1, plogis(2 - s$meals / 40))
stratified <- svydesign(~1, strata = ~type, fpc = ~schools, weights = ~weight, data = s)
keep("stratified", as.svrepdesign(stratified, "JKn"))
keep("raked", rake(as.svrepdesign(stratified, "JKn")))
keep("clusters", as.svrepdesign(svydesign(~district, weights = ~weight, data = s), "JK1"))
nested <- svydesign(~district, strata = ~type, weights = ~weight, nest = TRUE, data = s)
keep("nonresponse", rake(respondents(as.svrepdesign(nested, "JKn"))))

model <- glm(responded ~ awards + meals, quasibinomial, s, weight / 30, control = list(epsilon = 1e-13))
s$chance <- fitted(model)

# Published replicates: Fay's, from two halves of each of seven strata, and some made negative.
s$pair <- seq_len(nrow(s)) %% 7
s$half <- seq_len(nrow(s)) %% 2
paired <- svydesign(~half, strata = ~pair, weights = ~weight, nest = TRUE, data = s)
fay <- round(weights(as.svrepdesign(paired, "Fay", fay.rho = 0.3), "analysis"), 4)
negative <- fay * ifelse(runif(length(fay)) < 0.03, -0.4, 1)
published <- function(columns, ...) svrepdesign(data = s, weights = ~weight, repweights = columns, ...)
keep("fay", published(fay, type = "Fay", rho = 0.3))
differences <- published(negative, type = "successive-difference")
keep("negative", differences)
keep("negative_adjusted", rake(respondents(differences)))

# The last three strata are left with one cluster each.
s$part <- pmax(s$pair * 2 + s$half, 7) - 7
s$stratum <- ifelse(s$part > 4, s$part, s$part %% 2)
s$cluster <- ifelse(s$part > 4, 0, s$id %% 5)
for (treatment in c("certainty", "average")) {
  options(survey.lonely.psu = treatment)
  keep(treatment, svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = s))
}
s[c("pair", "half", "part")] <- NULL
s[paste0("fay", seq_len(ncol(fay)))] <- fay
s[paste0("negative", seq_len(ncol(fay)))] <- negative
save(s, "stratified.csv")

two <- with(apiclus2, data.frame(
  id = snum, district = dnum, weight = round(pw, 4), districts = fpc1, schools = as.vector(fpc2),
  score = api00
))
# With 757 districts the second stage hardly counts, so 50 stands in for a small population.
two$few <- 50
keep("two_stage", svydesign(~ district + id, fpc = ~ districts + schools, weights = ~weight, data = two))
keep("two_stage_few", svydesign(~ district + id, fpc = ~ few + schools, weights = ~weight, data = two))
save(two, "two-stage.csv")
save(results, "results.csv")
